#!/usr/bin/env bash
# Run the tests under the oldest and the newest Python that phaselab supports, each with the
# libraries that it installs. Name other interpreters as arguments.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
[ $# -gt 0 ] || set -- python3.11 python3.13
for python in "$@"; do
    if ! version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])'); then
        echo "cannot run $python; install it, or give the path of each interpreter" >&2
        exit 2
    fi
    PYTHON=$python VENV="$root/.venv-$version" bash -c '
        source "$1/scripts/venv.sh"
        install "[dev]"
        cd "$root" && "$venv/bin/pytest" --numprocesses=2 --dist=worksteal' -- "$root"
done
