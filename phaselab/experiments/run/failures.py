"""Whether an exception is a blow-up, which is a failed recovery, or a mistake in the code."""

import math
import re
import traceback
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError

from phaselab.errors import MistakeError, NotFiniteError
from phaselab.parallel.worker import DeadWorkerError
from phaselab.usercode.sources import is_own_file

MAX_MESSAGE = 300  # Letters of a message that a row keeps.
CRASH = "RuntimeError: the worker process died"
_NUMERICAL = (FloatingPointError, OverflowError, NotFiniteError, ArpackError, RuntimeWarning)
_OF_MATH = re.compile("math domain error|cannot convert float NaN to integer")
_NOT_FINITE = re.compile(r"\b(nans?|infs?|infinity|(non-?)?finite|diverge[sd]?)\b", re.IGNORECASE)
_OF_SHAPE = re.compile("square|dimension")  # NumPy raises a LinAlgError for these mistakes too.


def is_blow_up(error: Exception) -> bool:
    """Words alone never make one: a message about NaN counts only where there really is one."""
    message = str(error)
    if isinstance(error, MistakeError):
        return False
    if isinstance(error, _NUMERICAL):
        return True
    if isinstance(error, np.linalg.LinAlgError):
        return not _OF_SHAPE.search(message)
    if isinstance(error, ZeroDivisionError):  # Whole numbers are counts, which do not blow up.
        return message.startswith(("float", "complex", "0.0"))
    if isinstance(error, ValueError) and _OF_MATH.fullmatch(message):
        return True
    return bool(_NOT_FINITE.search(message)) and _met_a_blow_up(error)


def _met_a_blow_up(error: Exception) -> bool:
    """Whether the call that raised, or its caller, holds numbers that are no longer finite."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(_is_blown_up(value) for frame in frames[-2:] for value in frame.f_locals.values())


def _is_blown_up(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "fc" and not np.isfinite(value).all()
    return isinstance(value, float) and math.isnan(value)  # A lone inf is often a first record.


def described(error: BaseException) -> str:
    """One line for a row."""
    if isinstance(error, DeadWorkerError):
        return f"{CRASH} {error.cause}{place_of(error)}"
    sentences = [f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())]
    return " ".join(". ".join(sentences).split())[:MAX_MESSAGE]


def place_of(death: DeadWorkerError) -> str:
    """The innermost line of the user's own that the worker was at, as the end of a sentence."""
    for file, line in death.stack:
        if is_own_file(file):
            return f" in {Path(file).name}, line {line}"
    return ""
