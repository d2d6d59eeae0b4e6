"""Phase retrieval: recover x from b = |A x|^2."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from phaselab.errors import InputError

if TYPE_CHECKING:
    from phaselab.lab import Run, load, merge, sweep
    from phaselab.numerics.metrics import relative_mse
    from phaselab.operators.bilinear import Bilinear
    from phaselab.operators.coded_diffraction import CodedDiffraction
    from phaselab.operators.completion import Completion
    from phaselab.operators.defocus import Defocus
    from phaselab.operators.fourier import Fourier
    from phaselab.operators.propagation import Propagation
    from phaselab.operators.ptychography import Ptychography
    from phaselab.operators.quadratic import Quadratic
    from phaselab.operators.qubits import Qubits
    from phaselab.solving.api import solve
    from phaselab.solving.lifting import Subproblem, lift
    from phaselab.solving.many import solve_many
    from phaselab.solving.result import Result
    from phaselab.verdict.assess import assess
    from phaselab.verdict.finding import Finding

__all__ = [
    "Bilinear",
    "CodedDiffraction",
    "Completion",
    "Defocus",
    "Finding",
    "Fourier",
    "InputError",
    "Propagation",
    "Ptychography",
    "Quadratic",
    "Qubits",
    "Result",
    "Run",
    "Subproblem",
    "assess",
    "lift",
    "load",
    "merge",
    "relative_mse",
    "solve",
    "solve_many",
    "sweep",
]
__version__ = "1.5.0"

# Imported on first use, so that `phaselab --help` need not wait for NumPy and SciPy.
_HOMES = {
    **dict.fromkeys(("Run", "load", "merge", "sweep"), "lab"),
    **dict.fromkeys(("Subproblem", "lift"), "solving.lifting"),
    "Bilinear": "operators.bilinear",
    "CodedDiffraction": "operators.coded_diffraction",
    "Completion": "operators.completion",
    "Qubits": "operators.qubits",
    "Defocus": "operators.defocus",
    "Finding": "verdict.finding",
    "Fourier": "operators.fourier",
    "Propagation": "operators.propagation",
    "Ptychography": "operators.ptychography",
    "Quadratic": "operators.quadratic",
    "Result": "solving.result",
    "assess": "verdict.assess",
    "relative_mse": "numerics.metrics",
    "solve": "solving.api",
    "solve_many": "solving.many",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'phaselab' has no attribute {name!r}")
    return getattr(import_module(f"phaselab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
