#!/bin/sh
# Starts a Ray node for linsep and stays in the foreground.
#
#   start.sh head [RAY-START-OPTION...]
#   start.sh worker HEAD:PORT [RAY-START-OPTION...]
#
# RAY_AUTH_TOKEN, or the file that RAY_AUTH_TOKEN_PATH names, must be the same on every node.
set -eu

fail() {
  echo "start.sh: $1" >&2
  exit 2
}

[ -n "${RAY_AUTH_TOKEN:-}" ] || [ -s "${RAY_AUTH_TOKEN_PATH:-}" ] ||
  fail "set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH to the cluster's shared token"

# An older Ray would ignore the token, and admit anyone.
version=$(ray --version | sed -n 's/.*version 2\.\([0-9]*\)\..*/\1/p')
[ "${version:-52}" -ge 52 ] || fail "tokens need Ray 2.52 or later; this is 2.$version"

export RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0
export RAY_USAGE_STATS_REPORT_URL=disabled
# Without this file a head asks cloud metadata addresses where it runs, even with reporting off.
[ -e "$HOME/ray_bootstrap_config.yaml" ] || echo '{}' >"$HOME/ray_bootstrap_config.yaml"

case "${1:-}" in
  head)
    shift
    # No CPUs keeps workers off the head, where the master runs.
    exec ray start --block --head --port 6379 --num-cpus 0 --disable-usage-stats "$@"
    ;;
  worker)
    [ $# -ge 2 ] || fail "worker needs the head's address, such as head:6379"
    address=$2
    shift 2
    exec ray start --block --address "$address" "$@"
    ;;
  *)
    fail "the first argument must be head or worker; got '${1:-}'"
    ;;
esac
