#!/usr/bin/env bash
# Runs the tests, under MPICH and Open MPI. Sets up an environment for each the first time.
#
#   launch/test.sh [options of pytest]
set -euo pipefail
# shellcheck source=launch/env.sh
source "$(dirname "${BASH_SOURCE[0]}")/env.sh"

make_env "$root/.venv" mpich plot sdp test
make_env "$root/.venv-openmpi" openmpi
cd "$root"
exec .venv/bin/python -m pytest "$@"
