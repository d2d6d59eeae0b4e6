"""Phase retrieval: recover x from b = |A x|^2."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from phaselab.errors import InputError

if TYPE_CHECKING:
    from phaselab.lab import Run, load, merge, sweep
    from phaselab.model.metrics import relative_mse
    from phaselab.model.operators.coded_diffraction import CodedDiffraction
    from phaselab.model.operators.defocus import Defocus
    from phaselab.model.operators.fourier import Fourier
    from phaselab.model.operators.propagation import Propagation
    from phaselab.model.operators.ptychography import Ptychography
    from phaselab.solvers.api import solve
    from phaselab.solvers.many import solve_many
    from phaselab.solvers.result import Result
    from phaselab.verdict.assess import assess
    from phaselab.verdict.finding import Finding

__all__ = [
    "CodedDiffraction",
    "Defocus",
    "Finding",
    "Fourier",
    "InputError",
    "Propagation",
    "Ptychography",
    "Result",
    "Run",
    "assess",
    "load",
    "merge",
    "relative_mse",
    "solve",
    "solve_many",
    "sweep",
]
__version__ = "1.2.0"

# Imported on first use, so that `phaselab --help` need not wait for NumPy and SciPy.
_HOMES = {
    **dict.fromkeys(("Run", "load", "merge", "sweep"), "lab"),
    "CodedDiffraction": "model.operators.coded_diffraction",
    "Defocus": "model.operators.defocus",
    "Finding": "verdict.finding",
    "Fourier": "model.operators.fourier",
    "Propagation": "model.operators.propagation",
    "Ptychography": "model.operators.ptychography",
    "Result": "solvers.result",
    "assess": "verdict.assess",
    "relative_mse": "model.metrics",
    "solve": "solvers.api",
    "solve_many": "solvers.many",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'phaselab' has no attribute {name!r}")
    return getattr(import_module(f"phaselab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
