#!/usr/bin/env bash
# Install into .venv, then lint, check types and test. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/venv.sh"
install "[dev]"
cd "$root"
"$venv/bin/ruff" check .
"$venv/bin/ruff" format --check .
"$venv/bin/mypy"
"$venv/bin/python" -m compileall -q phaselab  # The tests start Python many times.
"$venv/bin/pytest" --numprocesses=2 --dist=worksteal "$@"
