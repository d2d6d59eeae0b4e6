"""Phase retrieval: recover x from b = |A x|^2."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from phaselab.errors import InputError

if TYPE_CHECKING:
    from phaselab.model.metrics import relative_mse
    from phaselab.model.operators import CodedDiffraction
    from phaselab.solvers.api import Result, solve

__all__ = ["CodedDiffraction", "InputError", "Result", "relative_mse", "solve"]
__version__ = "1.0.0"

# Imported on first use, so that `phaselab --help` need not wait for NumPy and SciPy.
_HOMES = {
    "CodedDiffraction": "model.operators",
    "Result": "solvers.api",
    "relative_mse": "model.metrics",
    "solve": "solvers.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'phaselab' has no attribute {name!r}")
    return getattr(import_module(f"phaselab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
