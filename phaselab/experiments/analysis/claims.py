"""The paper's numerical claims, each judged from the measured data by a stated rule."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phaselab.experiments.analysis.points import Curve, curves
from phaselab.experiments.analysis.summary import Summary
from phaselab.numerics.arrays import Array

TABLE_1 = {32: 148, 64: 291, 128: 577, 256: 1149, 512: 2295, 1024: 4584}  # As Yin and Xin print it.
CLOSE_DB = 2  # Curves nearer than this coincide; further apart, one is worse.


class Claim(NamedTuple):
    text: str
    measured: str
    rule: str
    checks: Sequence[bool]

    @property
    def verdict(self) -> str:
        if all(self.checks):
            return "holds"
        return "holds in part" if 2 * sum(self.checks) >= len(self.checks) else "does not hold"


def table_1(summary: Summary) -> Iterator[Claim]:
    (curve,) = curves(summary.points, "n")
    n = np.array(curve.positions)
    norms = _means(curve, "operator_norm")
    printed = np.array([TABLE_1[size] for size in n])
    gaps = np.abs(norms / printed - 1)
    yield Claim(
        f"At m = 4n and n = {_listed(n, 0)}, the operator norm is {_listed(printed, 0)}.",
        f"{_listed(norms, 1)}; at most {100 * gaps.max():.1f} % off",
        "within 2 %, at each n",
        list(gaps <= 0.02),
    )
    slope = np.polyfit(np.log(n), np.log(norms), 1)[0]
    yield Claim(
        "The operator norm is nearly linear in n.",
        f"it grows as n^{slope:.3f}",
        "the exponent is within 0.05 of 1",
        [abs(slope - 1) <= 0.05],
    )


def figure_1(summary: Summary) -> Iterator[Claim]:
    by_method = {c.points[0].case.variant.method: c for c in curves(summary.points, "m")}
    off, logdet, lift = (by_method[name] for name in ("phaseliftoff", "logdet", "phaselift"))

    def beats(text: str, *pairs: tuple[Curve, Curve]) -> Claim:
        involved = {curve.label: curve.half_point for pair in pairs for curve in pair}
        return Claim(
            text,
            "50 % at m = " + ", ".join(f"{half} for {label}" for label, half in involved.items()),
            "the 50 % point is lower, and its 95 % interval wholly so; in part if only the first",
            [(a.half_point.value or np.inf) < (b.half_point.value or np.inf) for a, b in pairs]
            + [(a.half_point.high or np.inf) < (b.half_point.low or 0) for a, b in pairs],
        )

    yield beats(
        "Both nonconvex penalties recover far better than PhaseLift.", (off, lift), (logdet, lift)
    )
    yield beats("PhaseLiftOff outperforms log-det.", (off, logdet))
    n = off.points[0].case.setup.unknowns
    at = dict(zip(off.positions, off.points, strict=True))
    yield Claim(
        "At m = 3n, PhaseLiftOff recovers the signal with high probability.",
        f"{at[3 * n].successes} of {at[3 * n].trials} trials",
        "at least 95 %; in part if at least 80 %",
        [at[3 * n].rate >= 0.95, at[3 * n].rate >= 0.8],
    )
    below = at[max(m for m in at if m < 3 * n - 2)]
    yield Claim(
        "Exact recovery needs m >= 3n - 2, which makes PhaseLiftOff about the best possible.",
        f"{below.successes} of {below.trials} recovered at m = {below.case.setup.m} < {3 * n - 2}",
        "under half recovered just below 3n - 2 (the bound is for all signals at once, "
        "not for a random one)",
        [below.rate < 0.5],
    )
    outcomes = off.outcomes
    rank_one = sum(outcome.rank == 1 for outcome in outcomes) / len(outcomes)
    yield Claim(
        "PhaseLiftOff always captures solutions of rank one.",
        f"{100 * rank_one:.1f} % of its {len(outcomes)} runs end at rank one",
        "all do (second eigenvalue under 1e-3 of the first); in part if half do",
        [rank_one == 1, rank_one >= 0.5],
    )
    steps = float(np.median([outcome.steps or 0 for outcome in outcomes]))
    yield Claim(
        "The DCA takes only a few steps.",
        f"a median of {steps:g}",
        "the median is at most 5",
        [steps <= 5],
    )


def figure_2(summary: Summary) -> Iterator[Claim]:
    found = curves(summary.points, "snr_db")
    levels = np.array(found[0].positions)
    snr = {c.points[0].settings["lam_mu"]: _means(c, "recovery_snr_db") for c in found}

    def gap(text: str, multiple: float, where: slice, close: bool) -> Claim:
        gaps = (snr[0.2] - snr[multiple])[where]
        return Claim(
            text,
            f"{_listed(gaps, 1)} dB below 0.2 mu, at noise levels {_listed(levels[where], 0)} dB",
            f"{'within' if close else 'worse by more than'} {CLOSE_DB} dB, at each level",
            list(np.abs(gaps) <= CLOSE_DB if close else gaps > CLOSE_DB),
        )

    yield gap("The curves for 0.2 mu and 2.5 mu nearly coincide.", 2.5, slice(None), close=True)
    both = snr[0.2], snr[2.5]
    bends = [np.abs(y - np.polyval(np.polyfit(levels, y, 1), levels)).max() for y in both]
    yield Claim(
        "The curves for 0.2 mu and 2.5 mu are almost linear.",
        f"at most {_listed(np.array(bends), 1)} dB from their least-squares lines",
        f"within {CLOSE_DB} dB, for each curve",
        [bend <= CLOSE_DB for bend in bends],
    )
    yield gap("0.01 mu is too small, and performs poorly.", 0.01, slice(None), close=False)
    yield gap("50 mu performs poorly when noise is strong.", 50, slice(2), close=False)
    yield gap("50 mu is comparable when there is little noise.", 50, slice(-2, None), close=True)
    losses = np.max(list(snr.values()), axis=0) - np.minimum(snr[0.2], snr[2.5])
    yield Claim(
        "Any lambda from 0.2 mu to 2.5 mu is reasonable.",
        f"the worse end is {_listed(losses, 1)} dB below the best of the four curves",
        f"within {CLOSE_DB} dB, at each level",
        list(losses <= CLOSE_DB),
    )


def report(
    norms: Summary, noiseless: Summary, noisy: Summary, theory: Iterable[Claim], quick: bool
) -> str:
    """The verdicts, as Markdown that also reads well on a terminal."""
    lines = [
        "# The claims of Yin and Xin, measured",
        "",
        "A claim holds if all its checks pass, and holds in part if at least half do.",
    ]
    if quick:
        lines.append("This is a quick run: the sample is small, so its verdicts are only a hint.")
    parts = (
        ("Table 1", table_1, norms),
        ("Figure 1", figure_1, noiseless),
        ("Figure 2", figure_2, noisy),
    )
    sections = {
        f"{title} ({min(p.trials for p in summary.points)} trials a point)": judge(summary)
        for title, judge, summary in parts
    }
    for title, found in [*sections.items(), ("The theory (n = 32, m = 128, under noise)", theory)]:
        lines += ["", f"## {title}", ""]
        for claim in found:
            lines.append(f"- **{claim.verdict}**: {claim.text}")
            lines += [f"  - Measured: {claim.measured}.", f"  - Rule: {claim.rule}."]
    return "\n".join(lines) + "\n"


def _means(curve: Curve, column: str) -> Array:
    return np.array([point.mean(column)[0] for point in curve.points])


def _listed(values: Array, digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)
