#!/usr/bin/env bash
# Runs wsn_mpi on 16 ranks in 4 containers, and removes them after. Builds the image the first time.
#
#   launch/docker.sh [-n RANKS] [--out DIR] [options of wsn-mpi]
#
# The results go to DIR, or else to results/docker-DATE-TIME. Input files must lie under the working
# folder, and be named relative to it.
set -euo pipefail
# shellcheck source=launch/env.sh
source "$(dirname "${BASH_SOURCE[0]}")/env.sh"

results=results/docker-$(date +%Y%m%d-%H%M%S)
options=()
while (($#)); do
    case $1 in
    -h | --help) usage && exit ;;
    --out=?*) results=${1#--out=} ;;
    --out | --out=)
        [[ $1 == --out && -n ${2:-} ]] || fail "--out needs a folder"
        results=$2
        shift
        ;;
    *) options+=("$1") ;;
    esac
    shift
done

command -v docker >/dev/null || fail "found no docker; install it, or use launch/local.sh"
docker info >/dev/null 2>&1 || fail "the Docker engine does not answer; start it, and see: docker info"
if docker compose version >/dev/null 2>&1; then
    compose=(docker compose)
elif command -v docker-compose >/dev/null; then
    compose=(docker-compose)
else
    fail "found neither docker compose nor docker-compose; install one"
fi
compose+=(--file "$root/docker/compose.yaml" --project-name "wsn-mpi-$$")

# The containers never run as root, so root's folder must be opened to their user.
export WSN_USER_ID=$((EUID ? EUID : 1000)) WSN_INPUT=$PWD WSN_RESULTS
is_new=
[[ -d $results ]] || is_new=yes
mkdir -p -- "$results" || fail "cannot make the folder $results; give --out another place"
WSN_RESULTS=$(CDPATH='' cd -- "$results" && pwd)
[[ $EUID != 0 || -n $(ls -A "$WSN_RESULTS") ]] || chown "$WSN_USER_ID" "$WSN_RESULTS"

clean_up() {
    trap '' INT TERM
    # `down` leaves the container of `run` alone while it is running.
    docker rm --force "wsn-mpi-$$-head" >/dev/null 2>&1 || true
    "${compose[@]}" down --volumes --timeout 2 >/dev/null 2>&1 || true
    [[ -z $is_new ]] || rmdir "$WSN_RESULTS" 2>/dev/null || true
    [[ ! $WSN_RESULTS/result.json -nt $log && ! $WSN_RESULTS/summary.csv -nt $log ]] ||
        echo "wsn-mpi: the results are in $results" >&2
    rm -f "$log"
}

# Compose's own talk is shown only if it fails.
quietly() {
    "${compose[@]}" "$@" >"$log" 2>&1 || {
        cat "$log" >&2
        fail "${compose[0]} failed at \`$1\`; see its message above"
    }
}

log=$(mktemp)
trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM
echo "wsn-mpi: building the image and starting the containers" >&2
quietly build
quietly up --detach worker1 worker2 worker3
# In the background, since Bash runs no trap until a foreground command has ended.
"${compose[@]}" run --rm --no-deps -T --name "wsn-mpi-$$-head" head "${options[@]:-run}" </dev/null &
wait $!
