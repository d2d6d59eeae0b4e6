# Sourced by the other scripts: `install EXTRAS` makes .venv and installs this checkout into it.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${VENV:-$root/.venv}

install() {
    local python=${PYTHON:-python3} stamp="$venv/installed$1"
    if [ ! -x "$venv/bin/pip" ]; then
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "phaselab needs Python 3.11 or later; name one with PYTHON=python3.12" >&2
            exit 2
        fi
        "$python" -m venv "$venv"
    fi
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing into $venv" >&2
        "$venv/bin/pip" install --quiet --editable "$root$1"
        cp "$root/pyproject.toml" "$stamp"
    fi
}
