"""Findings as text for people, and as JSON for scripts."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from phaselab.model.problem import Problem
from phaselab.verdict.finding import Finding

MAX_LINES = 20
MAX_REMARKS = 10
MAX_EIGENVALUES = 4  # They fill a line, and --json has all.


def verdict_text(finding: Finding) -> str:
    if finding.verdict == "noise":
        return f"fits to a noise level of {finding.snr_db:.0f} dB SNR"
    if finding.verdict == "exact":
        return "fits exactly, but may not be the only fit" if finding.warnings else "fits exactly"
    return "none" if finding.status == "interrupted" else "does not fit"


def as_text(problem: Problem, findings: Sequence[Finding]) -> str:
    modes = findings[0].signal_rank if problem.prior.finds_rank else problem.prior.rank
    rank = f" of rank {modes}" if problem.is_low_rank and modes else ""
    lines = [("problem", f"m = {problem.A.m}, n = {problem.A.n}, {problem.signal} signal{rank}")]
    lines += _one(findings[0]) if len(findings) == 1 else _many(findings)
    for title, attribute in ("likely cause", "causes"), ("warning", "warnings"), ("note", "notes"):
        said: dict[str, list[int]] = {}
        for number, finding in enumerate(findings, 1):
            for text in getattr(finding, attribute):
                said.setdefault(text, []).append(number)
        for text, numbers in sorted(said.items(), key=lambda item: -len(item[1]))[:MAX_REMARKS]:
            whose = f"{len(numbers)} of the signals" if numbers[1:] else f"signal {numbers[0]}"
            lines.append((title, f"{text} ({whose})" if len(findings) > 1 else text))
        if len(said) > MAX_REMARKS:
            lines.append((title, f"and {len(said) - MAX_REMARKS} more; --json lists all"))
    return "\n".join(f"{title + ':':<14}{text}" for title, text in lines)


def as_json(problem: Problem, findings: Sequence[Finding], output: Path | None) -> str:
    """One object, whose `verdict` is the worst among its `signals`."""
    verdicts = {finding.verdict for finding in findings}
    return json.dumps(
        {
            "verdict": next(word for word in ("no_fit", "noise", "exact") if word in verdicts),
            "m": problem.A.m,
            "n": problem.A.n,
            "output": output and str(output),
            "signals": [
                {k: v for k, v in vars(f).items() if k not in ("x", "account")} for f in findings
            ],
        },
        indent=1,
    )


def _one(finding: Finding) -> list[tuple[str, str]]:
    lines = [("method", f"{finding.method} ({finding.status})")]
    held_out, predicted = finding.held_out, "amplitudes are predicted with a misfit of {:.2g}"
    if finding.held_out_rms is not None:
        held_out = finding.held_out_rms
        predicted = "cells are predicted with an RMS error of {:.2g}"
    for title, value, form in (
        ("time", finding.seconds, "{:.3g} s"),
        ("misfit", finding.misfit, "{:.2e}"),
        ("held out", held_out, predicted),
        ("agreement", finding.agreement, "{:.4f} with an independent start"),
        ("noise", finding.noise and _noise_text(**finding.noise), "{}"),
        ("expected", finding.expected_rel_mse, "relative MSE near {:.0e}, under this noise"),
        (
            "truth",
            finding.rel_mse,
            "relative MSE {:.2e}" + f" ({finding.scaled_rel_mse or 0:.2e} at the best scale)",
        ),
    ):
        if value is not None:
            lines.append((title, form.format(value)))
    return [*lines, *_of_a_state(finding), ("verdict", verdict_text(finding))]


def _of_a_state(finding: Finding) -> list[tuple[str, str]]:
    if finding.eigenvalues is None or finding.purity is None:
        return []
    unknown: list[float | None] = [None] * len(finding.eigenvalues)
    errors = finding.eigenvalues_se or unknown
    values = list(map(_with_error, finding.eigenvalues[:MAX_EIGENVALUES], errors))
    more = ", ..." if len(values) < len(errors) else ""
    lines = [("eigenvalues", ", ".join(values) + more)]
    lines.append(("purity", _with_error(finding.purity, finding.purity_se)))
    if finding.fidelity is not None:
        lines.append(("fidelity", _with_error(finding.fidelity, finding.fidelity_se)))
    return lines


def _with_error(value: float, error: float | None) -> str:
    return f"{value:.4f}" if error is None else f"{value:.4f} +- {error:.4f}"


def _noise_text(kind: str, gain: float, constant: float) -> str:
    variances = {
        "gaussian": f"{constant:.3g}",
        "poisson": f"{gain:.3g} x intensity",
        "mixed": f"{gain:.3g} x intensity + {constant:.3g}",
    }
    return f"{kind}, with variance {variances[kind]}"


def _many(findings: Sequence[Finding]) -> list[tuple[str, str]]:
    """A line for each signal or, if there are many, for the worst."""
    numbered = list(enumerate(findings, 1))
    if len(numbered) > MAX_LINES:
        numbered.sort(key=lambda item: (item[1].verdict != "no_fit", -(item[1].misfit or 0)))
    lines = []
    for number, finding in numbered[:MAX_LINES]:
        parts = [
            f"misfit {text}" if key == "misfit" else text
            for key, text in _one(finding)
            if key not in ("held out", "agreement", "noise")
        ]
        lines.append((f"signal {number}", "; ".join(parts)))
    if len(numbered) > MAX_LINES:
        lines.append(("more", f"these are the worst {MAX_LINES}; --json lists all"))
    counts = Counter(finding.verdict for finding in findings)
    tally = f"{counts['exact']} fit exactly, {counts['noise']} fit to a noise level"
    return [*lines, ("verdict", f"of {len(findings)}, {tally}, {counts['no_fit']} do not fit")]
