#!/usr/bin/env bash
# Makes an authority, a certificate for each role, and tls.env, which points Dask at them.
# Usage: cluster/certificates.sh NEW_FOLDER
set -euo pipefail
umask 077
mkdir "${1:?Name a new folder.}"
cd "$1"
key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365)

openssl req -x509 "${key[@]}" -subj /CN=xvagraph -keyout ca.key -out ca.pem \
    -addext keyUsage=critical,keyCertSign 2>/dev/null
echo "export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True" >tls.env
printf 'export DASK_DISTRIBUTED__COMM__TLS__CA_FILE=%q\n' "$PWD/ca.pem" >>tls.env
for role in scheduler worker client; do
    openssl req -x509 "${key[@]}" -subj "/CN=$role" -keyout $role.key -out $role.pem \
        -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE 2>/dev/null
    prefix=DASK_DISTRIBUTED__COMM__TLS__$(tr '[:lower:]' '[:upper:]' <<<$role)
    printf 'export %s__CERT=%q %s__KEY=%q\n' "$prefix" "$PWD/$role.pem" "$prefix" "$PWD/$role.key" >>tls.env
done
echo "Source $PWD/tls.env on each host. Keep ca.key off the cluster."
