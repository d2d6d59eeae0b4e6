#!/usr/bin/env bash
# Install into .venv and reproduce the paper. Arguments go to `phaselab reproduce`, as in --quick.
set -euo pipefail
source "$(dirname "$0")/venv.sh"
install ""
exec "$venv/bin/phaselab" reproduce "$@"
