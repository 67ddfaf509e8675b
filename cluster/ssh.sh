#!/usr/bin/env bash
# A scheduler on the first host and a worker for each core on the others, over TLS, until Ctrl-C.
# Each host needs the environment and the certificates at the same paths.
# Usage: cluster/ssh.sh VENV CERTIFICATES SCHEDULER_HOST WORKER_HOST...
set -euo pipefail
[ $# -ge 4 ] || { echo "Usage: $0 VENV CERTIFICATES SCHEDULER_HOST WORKER_HOST..." >&2; exit 2; }
dask=$(printf '. %q && exec %q' "$2/tls.env" "$1/bin/dask")
address=$(printf %q "tls://$3:8786")
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT

# With a terminal, the remote process ends when its connection does.
ssh -ttn -- "$3" "$dask scheduler --host $address --dashboard-address 127.0.0.1:8787" &
for host in "${@:4}"; do
    ssh -ttn -- "$host" "$dask worker $address --nworkers \$(nproc) --nthreads 1 \
        --no-dashboard --dashboard-address 127.0.0.1:0" &
done
echo "Source $2/tls.env, and run with: xvagraph run JOB --out results --cache SHARED --scheduler $address"
wait
