"""A config file, checked and expanded into its grid before any work starts."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from phaselab import machine
from phaselab.errors import InputError
from phaselab.experiments.config import document
from phaselab.experiments.config.cases import OPERATOR_NORM, Case, Variant
from phaselab.experiments.config.document import Node
from phaselab.experiments.config.entries import Entries, Prepared
from phaselab.experiments.config.grid import blaming, grid
from phaselab.experiments.config.measured import Matrices
from phaselab.experiments.config.overrides import override
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.config.values import MAX_CASES, single
from phaselab.files.text import as_path, read_text
from phaselab.model.arrays import Array
from phaselab.settings import Settings
from phaselab.solvers.requirements import matrix_memory
from phaselab.solvers.user.snapshot import UserCode

WORKER_MEMORY = 120e6  # Python, NumPy and SciPy.
MAX_ROWS = 10_000_000


class Header(Settings):
    kind: Literal["recovery", "operator_norm"] = "recovery"
    seed: int = Field(0, ge=0, lt=10**11)  # Spreadsheets round longer numbers.
    trials: int = Field(10, ge=1)


@dataclass(frozen=True)
class Config:
    name: str
    header: Header
    setups: list[Setup]
    variants: list[Variant]
    matrices: dict[str, Array]  # By the value of `Setup.matrix`.
    code: dict[str, UserCode]  # By method.
    memory: float  # Bytes that one worker may need.
    notes: tuple[str, ...]

    @property
    def cases(self) -> list[Case]:
        return [Case(self.header.seed, s, v) for s in self.setups for v in self.variants]

    @property
    def rows(self) -> int:
        return len(self.setups) * len(self.variants) * self.header.trials

    def folder(self, root: Path) -> Path:
        return root / as_path(self.name)

    def resolved(self) -> dict[str, Any]:
        """The config with its ranges expanded and its defaults filled in."""
        problem = {
            key: list(dict.fromkeys(getattr(setup, key) for setup in self.setups))
            for key in Setup.model_fields
        }
        return {
            "name": self.name,
            **self.header.model_dump(),
            "problem": {key: values for key, values in problem.items() if values != [None]},
            "methods": [
                {"label": v.label, "revision": v.revision, **v.settings} for v in self.variants
            ],
        }


def load(path: Path, overrides: Iterable[str] = (), local: bool = True) -> Config:
    """Read a config. If it is to run on this machine (`local`), it must also fit in memory."""
    root = document.parse(read_text(path, document.MAX_BYTES).replace("\xa0", " "), str(path))
    if not isinstance(root.value, dict):
        raise root.error("this is not a config; `phaselab init noiseless` writes one to edit")
    for assignment in overrides:
        override(root, assignment)
    top = root.entries(("name", *Header.model_fields, "decimal", "problem", "methods"))
    with blaming(root, top):
        header = Header.parse({key: single(top[key]) for key in Header.model_fields if key in top})
    if "problem" not in top:
        raise root.error("`problem` is missing; add one, such as `problem: {n: 32, m: 128}`")
    if ("methods" in top) == (header.kind == OPERATOR_NORM):
        reason = "a sweep needs `methods`, such as `methods: [auto]`, unless its kind is "
        raise top.get("methods", root).error(f"{reason}{OPERATOR_NORM}, which takes none")
    matrices, problems = Matrices(path.parent), top["problem"].items()
    setups = list(dict.fromkeys(_setups(problems, matrices, top.get("decimal"))))
    if not setups:
        raise top["problem"].error("is an empty list; give a mapping, such as {n: 32, m: 128}")
    entries = Entries(setups, (path.parent, Path()))
    variants = [Variant.of(OPERATOR_NORM, {}, "operator norm")]
    if "methods" in top:
        variants = entries.variants(top["methods"])
    if (rows := len(setups) * len(variants) * header.trials) > MAX_ROWS:
        reason = f"that makes {rows:,} rows, over the limit of {MAX_ROWS:,}; split the sweep"
        raise top.get("trials", root).error(reason)
    prepared = {v: Prepared.of(v, entries.code.get(v.method)) for v in variants if "methods" in top}
    blame = problems[0].entries(["n"], only=False).get("n", problems[0])
    memory = _memory(setups, variants, prepared, blame if local else None)
    name = _name(top.get("name", Node(path.stem, str(path), "name")))
    notes = (*matrices.notes, *dict.fromkeys(_unused_priors(setups, prepared)))
    return Config(name, header, setups, variants, matrices.by_tag, entries.code, memory, notes)


def _name(node: Node) -> str:
    name = node.text()
    if not re.fullmatch(r'[^./\\:*?"<>|][^/\\:*?"<>|]*', name) or min(name) < " ":
        raise node.error(
            f"{name!r} cannot name a folder inside the results; "
            'leave out / \\ : * ? " < > | and any leading dot'
        )
    if len(name.encode(errors="replace")) > 200:
        raise node.error("is too long for a folder; keep it under 200 bytes")
    return name


def _setups(problems: list[Node], matrices: Matrices, decimal: Node | None) -> Iterator[Setup]:
    room = MAX_CASES
    for problem in problems:
        nodes = problem.entries((*Setup.model_fields, "decimal"))
        mark = nodes.pop("decimal", decimal)
        for point in grid(problem, nodes, room):
            if point.get("shape") is not None:
                point["shape"] = re.sub(r"\s*[X*\u00d7x]\s*", "x", str(point["shape"]))
            with blaming(problem, nodes):
                setup = matrices.setup(point, mark) if point.get("matrix") else Setup.parse(point)
            room -= 1
            yield setup


def _unused_priors(setups: list[Setup], prepared: dict[Variant, Prepared]) -> Iterator[str]:
    """A note for each method that has to do without something that is known of x."""
    for signal, sparse in dict.fromkeys((s.signal, bool(s.sparsity)) for s in setups):
        for variant, (method, options, told, _) in prepared.items():
            uses = method.configure(options, signal).uses(method.uses)
            if sparse and "sparsity" not in uses and "sparsity" not in told:
                yield f"{variant.family} cannot use sparsity, so it is not told of it"
            if signal == "nonnegative" and "nonnegative" not in uses:
                yield f"{variant.family} cannot use nonnegativity in its search; it clips x"


def _memory(
    setups: list[Setup],
    variants: list[Variant],
    prepared: dict[Variant, Prepared],
    blame: Node | None,
) -> float:
    """The most that one trial needs. With a node to `blame`, that must fit on this machine."""

    def peak(setup: Setup, variant: Variant) -> float:
        n, m = setup.unknowns, setup.measurements
        if variant.method == OPERATOR_NORM:
            return 16 * 4 * m * n + 40 * (m if setup.signal == "complex" else 2 * m) ** 2
        method, options, *_ = prepared[variant]
        dense = 0 if setup.optics else matrix_memory(n, m)
        return dense + method.configure(options, setup.signal).memory(n, m, setup.signal)

    sizes = {(s.unknowns, s.measurements, s.signal, s.measurement): s for s in setups}.values()
    needed, setup, variant = max(
        ((WORKER_MEMORY + peak(s, v), s, v) for s in sizes for v in variants),
        key=lambda item: item[0],
    )
    if blame:
        purpose = f"{variant.label} at n = {setup.unknowns}, m = {setup.measurements}"
        try:
            machine.require_memory(needed, purpose, "lower n and m, or use auto or vamp")
        except InputError as error:
            raise blame.error(str(error)) from None
    return needed
