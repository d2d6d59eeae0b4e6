"""The verdict, for callers in Python."""

from collections.abc import Iterator, Sequence
from typing import Any, overload

from phaselab.errors import InputError
from phaselab.methods.auto.together import suits
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem, as_raw_b
from phaselab.numerics.arrays import as_numbers, precision_of, shaped
from phaselab.operators.instrument import Apparatus
from phaselab.operators.matrix import as_operator
from phaselab.solving import api, many
from phaselab.solving.result import Result
from phaselab.verdict.finding import Finding
from phaselab.verdict.judge import is_autos, judge, judge_together
from phaselab.verdict.review import Origin


@overload
def assess(A: Any, b: Any, result: Result) -> Finding: ...
@overload
def assess(A: Any, b: Any, result: Sequence[Result]) -> list[Finding]: ...
def assess(A: Any, b: Any, result: Result | Sequence[Result]) -> Finding | list[Finding]:
    """Whether to trust what `solve` made of this A and b; or, for the list that `solve_many` made
    of A and B, a finding for each.

    The `verdict` is "exact", "noise" or "no_fit". `causes` say why x is rejected, `warnings` why it
    may be wrong though it fits, and `notes` what was found of the detector.

    >>> import numpy as np
    >>> import phaselab
    >>> rng = np.random.default_rng(0)
    >>> A = rng.normal(size=(120, 8)) + 1j * rng.normal(size=(120, 8))
    >>> b = rng.poisson(20 * abs(A @ rng.normal(size=8)) ** 2)
    >>> [phaselab.assess(A, c, phaselab.solve(A, c)).verdict for c in (b, b[::-1])]
    ['noise', 'no_fit']
    """
    results: Sequence[Any] = result if isinstance(result, list | tuple) else [result]
    if not all(isinstance(one, Result) for one in results):
        raise InputError("result must be what solve returns; to judge an x, solve with x0=x")
    operator = as_operator(A).for_data(b)
    origin = Origin(max(operator.precision, precision_of(A), precision_of(b)))
    if isinstance(result, Result):
        return judge(_given(operator, b, result), result, origin)
    B = many.as_columns(operator, b)
    if B.shape[1] != len(result):
        raise InputError(f"B has {B.shape[1]} columns, and there are {len(result)} results")

    def given(k: int) -> Problem:
        return _given(operator, B[:, k], results[k])

    def together(block: range) -> dict[int, Finding]:
        problems = {k: given(k) for k in block}
        plain = [k for k in block if _is_plain(problems[k], results[k])]
        found = judge_together([problems[k] for k in plain], [results[k] for k in plain], origin)
        return dict(zip(plain, found, strict=True))

    def one_by_one(left: list[int]) -> Iterator[tuple[int, Finding]]:
        return ((k, judge(given(k), results[k], origin)) for k in left)

    count = len(results)
    findings = dict(many.each(count, many.blocks_of(operator, count), together, one_by_one))
    return [findings[k] for k in range(count)]


def _given(A: Apparatus, b: Any, result: Result) -> Problem:
    """The problem that `result` claims to solve."""
    raw_b = as_raw_b(A, b)
    x = as_numbers(result.x, "x", gaps=True)
    shape = A.signal_shape if x.size == A.n else (*A.signal_shape, *x.shape[1:][-1:])
    shaped(x, shape, "the x of this result")
    for flags in result.account.detector.valid, result.account.detector.outliers:
        if flags is not None and flags.shape != raw_b.shape:
            raise InputError("this result is of another b; pass the A and b that it was solved for")
    optics = result.account.optics
    if optics:  # Another method may need to fit it again.
        A = A.optics.freeing(optics.free)
    if result.account.prior.thin is not None:
        A = A.guesses.placed_in_beam() or A
    return api.Known(A, result.account.prior, result.account.told).problem(raw_b)


def _is_plain(given: Problem, result: Result) -> bool:
    """Whether a result can be judged in a stack."""
    fitted = result.account.applied(given)
    has_an_x = result.converged and bool(result.x.any())
    is_ordinary = has_an_x and suits(fitted) and not fitted.detector.photons
    return is_ordinary and is_autos(Fit(fitted, result.x.ravel()), result)
