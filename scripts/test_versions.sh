#!/usr/bin/env bash
# Run the tests under the oldest and the newest Python that phaselab supports, each with the
# libraries that it installs; and under the oldest with the lowest version of each dependency that
# pyproject.toml allows. Name other interpreters as arguments, and `lowest` for that last run.
set -euo pipefail
source "$(dirname "$0")/venv.sh"
[ $# -gt 0 ] || set -- python3.11 python3.13 lowest
cd "$root"
for name in "$@"; do
    export PYTHON=$name PIP_CONSTRAINT=
    venv=$root/.venv-$(basename "$name")
    if [ "$name" = lowest ]; then
        mkdir -p "$venv"
        export PYTHON=python3.11 PIP_CONSTRAINT=$venv/constraints.txt
        sed -nE 's/^    "([a-zA-Z0-9-]+)(\[.*\])?>=(.*)",$/\1==\3/p' pyproject.toml > "$PIP_CONSTRAINT"
    fi
    if ! "$PYTHON" -c ''; then
        echo "cannot run $PYTHON; install it, or give the path of each interpreter" >&2
        exit 2
    fi
    install "[dev]"
    "$venv/bin/pytest" --numprocesses=2 --dist=worksteal
done
