"""What a method can use in its search, beyond a given support and a real signal, which all can."""

from typing import NamedTuple

from phaselab.model.prior import Prior

# "bounds" are missing and saturated values; a method without them is given the other rows alone.
EVERYTHING = frozenset({"bounds", "x0", "nonnegative", "sparsity", "shrinkwrap"})
DESCENT = frozenset({"bounds", "x0"})
SPARSE = frozenset({"sparsity", "x0"})
LIFTED = frozenset({"nonnegative"})
# "modes" is a signal_rank above 1, and "forms" an A that is Quadratic or Bilinear.
LOW_RANK = frozenset({"modes", "forms"})


class Knowledge(NamedTuple):
    use: str  # What a method must list among its uses.
    words: str


_BY_KEYWORD = {
    "sparsity": Knowledge("sparsity", "sparsity"),
    "support": Knowledge("shrinkwrap", "a support of auto"),
    "x0": Knowledge("x0", "x0"),
    "start": Knowledge("x0", "a start"),
    "signal": Knowledge("nonnegative", "nonnegativity in its search"),
}


def unusable(uses: frozenset[str], prior: Prior) -> dict[str, Knowledge]:
    """What is known of x and a method with these uses cannot use, by the keyword that gave it.

    Under "signal", x is clipped at the end. The others are refused, or withheld in a sweep.
    """
    known = {
        "sparsity": prior.sparsity is not None,
        "support": prior.shrinkwrap,
        "x0": prior.x0 is not None,
        "start": prior.start is not None,
        "signal": prior.signal == "nonnegative",
    }
    return {key: one for key, one in _BY_KEYWORD.items() if known[key] and one.use not in uses}


def beyond_phase_retrieval(uses: frozenset[str], rank: int, has_fields: bool) -> Knowledge | None:
    """What makes a problem one that a method with these uses cannot take at all."""
    if not has_fields and "forms" not in uses:
        return Knowledge("forms", "an A that is quadratic or bilinear")
    if rank > 1 and "modes" not in uses:
        return Knowledge("modes", "a signal_rank above 1")
    return None
