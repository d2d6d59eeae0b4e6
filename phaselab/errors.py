"""The errors that mean "your input is at fault", as opposed to a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class RankError(InputError):
    """A has dependent columns, so part of x leaves no trace in b."""


class NotFiniteError(InputError, ArithmeticError):
    """A user's method has diverged."""


class MistakeError(InputError):
    """A user's penalty, or their W, is wrong. That is never a failed recovery."""


class NoAnswerError(InputError):
    """A user's method has given up, and returned None. `info` has the numbers that it gave."""

    def __init__(self, info: dict[str, float]) -> None:
        super().__init__(info)
        self.info = info

    def __str__(self) -> str:
        return "the function returned None in place of x"


class SettingError(InputError):
    """Bad input that one key is to blame for, so that a config can point at its line."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """The nearest of `choices`, or all of them, as the end of an error message.

    >>> suggest("trails", ["seed", "trials"])
    "did you mean 'trials'?"
    """
    known = list(choices)
    nearest = get_close_matches(word.lower(), known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(known)}"
