"""The table of instruments: every file in this folder that declares a `KIND`."""

import pkgutil
from importlib import import_module

from phaselab import operators
from phaselab.operators.simulation import Kind


def _declared() -> dict[str, Kind]:
    names = [found.name for found in pkgutil.iter_modules(operators.__path__)]
    modules = [import_module(f"{operators.__name__}.{name}") for name in names]
    return {module.KIND.name: module.KIND for module in modules if hasattr(module, "KIND")}


INSTRUMENTS = _declared()  # By the value of `measurement` in a config.
