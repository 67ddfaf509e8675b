#!/usr/bin/env bash
# A client, a scheduler and two workers as four hosts on one Linux machine, over TLS. In the middle of a run, one
# worker's link is cut: first for a moment, then until the run has ended without it. Each result must equal that
# on threads. Needs root, iproute2 and openssl. The hosts can reach only each other, and are removed at the end.
# Usage: cluster/namespaces.sh [PATHS]
set -euo pipefail
paths=${1:-65536}
[ "$(id -u)" = 0 ] || { echo "Network namespaces need root." >&2; exit 2; }
net=xvagraph-$$
address=tls://10.77.0.1:8786
work=$(mktemp -d)
made=()

clean_up() {
    local status=$?
    trap - EXIT
    set +e
    disown -a
    [ $status = 0 ] || tail -n 15 "$work"/*.log >&2
    for name in ${made[@]+"${made[@]}"}; do
        while pids=$(ip netns pids "$name") && [ -n "$pids" ]; do kill -KILL $pids 2>/dev/null; sleep 0.1; done
        ip netns delete "$name"
    done
    rm -rf "$work"
    exit $status
}
trap clean_up EXIT
trap 'exit 130' INT TERM

on() { ip netns exec "$net-$1" "${@:2}"; }
link() { ip -n "$net-switch" link set "$1" "$2"; echo "  link of $1 $2"; }
fail() { echo "Failed: $1" >&2; exit 1; }

wait_for_both_workers() {
    on client python -c "from distributed import Client; Client('$address').wait_for_workers(2, 300)"
}

# Starts a run on a new store, and returns once its work on paths is under way.
start_run() {
    on client xvagraph run "$work/job" --paths "$paths" --scheduler $address \
        --cache "$work/$1-cache" --out "$work/$1" >"$work/$1.log" 2>&1 &
    run=$!
    until grep -qs '"exposure"' "$work/$1-cache"/records/*.json; do
        kill -0 $run 2>/dev/null || fail "the run ended before the link was cut."
        sleep 0.1
    done
    [ ! -e "$work/$1/xva.csv" ] || fail "the run ended before the link was cut. Give more paths."
}

finish_run() {
    wait $run || fail "the run gave an error."
    for table in xva.csv exposure.csv; do
        cmp "$work/threads/$table" "$work/$1/$table" || fail "$table differs from that on threads."
    done
    echo "  identical to threads. $(xvagraph cache verify "$work/$1-cache")"
    xvagraph cache verify "$work/$1-cache" >/dev/null
}

ip netns add "$net-switch"
made+=("$net-switch")
ip -n "$net-switch" link add lan up type bridge
number=0
for host in scheduler client worker3 worker4; do
    ip netns add "$net-$host"
    made+=("$net-$host")
    ip -n "$net-switch" link add $host type veth peer name eth0 netns "$net-$host"
    ip -n "$net-switch" link set $host master lan up
    ip -n "$net-$host" address add 10.77.0.$((number += 1))/24 dev eth0
    ip -n "$net-$host" link set eth0 up
    ip -n "$net-$host" link set lo up
done

"$(dirname "$0")/certificates.sh" "$work/tls" >/dev/null
. "$work/tls/tls.env"
export DASK_TEMPORARY_DIRECTORY=$work
quiet=(--no-dashboard --dashboard-address 127.0.0.1:0)
on scheduler dask scheduler --host $address "${quiet[@]}" >"$work/scheduler.log" 2>&1 &
for number in 3 4; do
    # A worker that has lost its scheduler exits. The loop is what a service manager would do.
    on worker$number sh -c 'while :; do "$@"; sleep 1; done' - \
        dask worker $address --host 10.77.0.$number --nthreads 1 --no-nanny "${quiet[@]}" \
        >"$work/worker$number.log" 2>&1 &
done

xvagraph init "$work/job" >/dev/null
xvagraph run "$work/job" --paths "$paths" --no-cache --out "$work/threads" >"$work/threads.log"
wait_for_both_workers

echo "A short cut:"
start_run short
link worker4 down
sleep 5
link worker4 up
finish_run short

echo "A cut that outlasts the run:"
start_run long
link worker4 down
finish_run long
grep -q "Remove worker.*10.77.0.4" "$work/scheduler.log" || fail "the run did not miss the worker. Give more paths."
link worker4 up
wait_for_both_workers

echo "With the worker back:"
start_run back
finish_run back
