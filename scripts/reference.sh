#!/usr/bin/env bash
# Compute results/reference/ again from nothing. The committed results stay in git's history.
set -euo pipefail
source "$(dirname "$0")/venv.sh"
install ""
cd "$root"
draft=results/reference-draft  # An interrupted run resumes from here.
"$venv/bin/phaselab" reproduce --out "$draft"
"$venv/bin/phaselab" sweep real_nonnegative methods phase_transition lambda_free \
    coded_diffraction outliers detector instruments sparse factored wrong_optics equal_cost \
    low_rank conditioning factor_step penalties applications \
    literature_flows literature_starts literature_vamp literature_sparse --out "$draft"
"$venv/bin/phaselab" plot "$draft"
"$venv/bin/phaselab" plot "$draft/literature_starts" --y cosine
"$venv/bin/phaselab" plot "$draft/applications" --where measurement=pauli --y fidelity
"$venv/bin/phaselab" plot "$draft/equal_cost" --cost products --reach 1e-10
"$venv/bin/phaselab" table "$draft/equal_cost" --cost products --reach 1e-10 --no-intervals --bold \
    --out "$draft/equal_cost"
"$venv/bin/phaselab" table "$draft/conditioning" --reach 1e-12 --no-intervals \
    --out "$draft/conditioning"
rm "$draft"/*/traces.csv  # They take tens of megabytes, and a sweep computes them again.
rm -rf results/reference
mv "$draft" results/reference
