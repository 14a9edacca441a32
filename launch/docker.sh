#!/usr/bin/env bash
# Runs wsn_mpi on 16 ranks in 4 containers, and removes the containers afterwards. Builds the image
# the first time.
#
#   launch/docker.sh [-n RANKS] [--out DIR] [options of wsn-mpi]
#
# The results go to DIR, by default results/docker-DATE-TIME. Input files must lie under the working
# folder, and be named by relative paths. For the report command, --out means the same as it does
# outside a container.
set -euo pipefail
# shellcheck source=launch/env.sh
source "$(dirname "${BASH_SOURCE[0]}")/env.sh"

results=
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

if [[ ${options[0]:-} == report ]]; then
    results=${results:-${options[1]:-}}
    [[ -n $results && $results != -* ]] || fail "name the folder first, as in: $0 report results"
    if [[ $results == "${options[1]:-}" ]]; then
        [[ -e $results ]] || fail "$results does not exist; give a folder that --out wrote"
        [[ -d $results ]] || results=$(dirname -- "$results")
    elif [[ ! -d $results && $results != */ ]]; then
        options+=(--out "$(basename -- "$results")")
        results=$(dirname -- "$results")
    fi
fi
results=${results:-results/docker-$(date +%Y%m%d-%H%M%S)}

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

export WSN_USER_ID=$EUID WSN_INPUT=$PWD WSN_RESULTS
is_new=
[[ -d $results ]] || is_new=yes
mkdir -p -- "$results" || fail "cannot make the folder $results; give --out another place"
WSN_RESULTS=$(CDPATH='' cd -- "$results" && pwd)
# The head container runs as the owner of the results folder. Root hands an empty folder to user
# 1000, so the head runs as root only if the folder is root's and already holds files.
if ((EUID == 0)); then
    [[ -n $(ls -A "$WSN_RESULTS") ]] || chown 1000 "$WSN_RESULTS"
    WSN_USER_ID=$(stat -c %u "$WSN_RESULTS" 2>/dev/null || stat -f %u "$WSN_RESULTS")
fi

clean_up() {
    trap '' INT TERM
    # `compose down` does not remove a container that `compose run` started and that is still
    # running.
    docker rm --force "wsn-mpi-$$-head" >/dev/null 2>&1 || true
    "${compose[@]}" down --volumes --timeout 2 >/dev/null 2>&1 || true
    [[ -z $is_new ]] || rmdir "$WSN_RESULTS" 2>/dev/null || true
    [[ ! $WSN_RESULTS/result.json -nt $log && ! $WSN_RESULTS/summary.csv -nt $log ]] ||
        echo "wsn-mpi: the results are in $results" >&2
    rm -f "$log"
}

# quietly ARGUMENT...: runs a Compose command, and shows its output only if it fails.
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
head=("${compose[@]}" run --rm --no-deps -T --name "wsn-mpi-$$-head" head "${options[@]:-run}")
# The head runs in the background, since Bash runs no trap until a foreground command has ended.
if [[ ${options[0]:-} == report ]]; then
    "${head[@]}" </dev/null >"$log" &
    wait $!
    path=$(<"$log")
    [[ -z $path ]] || echo "${results%/}${path#/results}"
else
    [[ ${options[0]:-} == inspect ]] || quietly up --detach worker1 worker2 worker3
    "${head[@]}" </dev/null &
    wait $!
fi
