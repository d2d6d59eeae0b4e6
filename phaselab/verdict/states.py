"""The standard errors of a state's eigenvalues, purity and fidelity, from resampled counts."""

from dataclasses import replace

import numpy as np

from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.solving import api
from phaselab.solving.many import Batch
from phaselab.verdict.finding import Finding

RESAMPLES = 30  # They give a standard error to 13 %.
FEW_RESAMPLES = 8  # To 27 %, where each takes seconds:
LARGE = 32  # from this n.


def add_errors(finding: Finding, batch: Batch, truth: Array | None) -> None:
    """Draw the counts that the state predicts, with the noise that was found, and solve again."""
    if not np.isfinite(finding.x).all():
        return
    n = batch.A.n
    if truth is not None:
        finding.fidelity = _fidelity(finding.x, truth, n)
    gain = (finding.noise or {}).get("gain")
    if not gain or finding.status == "interrupted":
        return
    given = batch.problem(0)
    fitted = finding.as_fitted(given)
    means = np.nan_to_num(fitted.detector.read(fitted.predicted(finding.x.ravel()))).clip(0)
    rng = np.random.default_rng(batch.call.seed)
    states = []
    for _ in range(RESAMPLES if n < LARGE else FEW_RESAMPLES):
        counts = np.where(np.isnan(given.raw_b), np.nan, gain * rng.poisson(means / gain))
        states.append(api.run(replace(batch, B=counts[:, None]).problem(0), batch.call))
    spectra = np.array([np.linalg.eigvalsh(one.matrix)[::-1] for one in states])
    finding.eigenvalues_se = spectra.std(axis=0, ddof=1).tolist()
    finding.purity_se = float(np.sum(spectra**2, axis=1).std(ddof=1))
    if truth is not None:
        finding.fidelity_se = float(np.std([_fidelity(one.x, truth, n) for one in states], ddof=1))


def _fidelity(x: Array, truth: Array, n: int) -> float:
    return factors.fidelity(factors.as_modes(x, n), factors.as_modes(truth, n))
