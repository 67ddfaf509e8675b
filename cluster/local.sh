#!/usr/bin/env bash
# A scheduler and single-threaded workers on this machine, on loopback, until Ctrl-C.
# Usage: cluster/local.sh [WORKERS [PORT]]
set -euo pipefail
workers=${1:-2}
port=${2:-8786}
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT

dask scheduler --host 127.0.0.1 --port "$port" --dashboard-address "127.0.0.1:$((port + 1))" &
dask worker "tcp://127.0.0.1:$port" --host 127.0.0.1 --nworkers "$workers" --nthreads 1 \
    --no-dashboard --dashboard-address 127.0.0.1:0 &
echo "Run with: xvagraph run JOB --out results --scheduler tcp://127.0.0.1:$port"
wait -n
