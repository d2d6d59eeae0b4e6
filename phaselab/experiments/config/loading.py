"""A config file, checked and expanded into its grid before any work starts."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from phaselab import machine
from phaselab.errors import InputError
from phaselab.experiments.config import document, metrics, problems, reach
from phaselab.experiments.config.cases import OPERATOR_NORM, Case, Variant
from phaselab.experiments.config.document import Node
from phaselab.experiments.config.entries import Entries, Prepared, has_lam_mu
from phaselab.experiments.config.grid import blaming
from phaselab.experiments.config.inputs import Finder, Inputs
from phaselab.experiments.config.kept import CONFIG, Kept
from phaselab.experiments.config.overrides import override
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.config.values import single
from phaselab.files.text import as_path, read_text
from phaselab.model.prior import Prior
from phaselab.settings import Settings
from phaselab.solving.requirements import low_rank_memory, matrix_memory

WORKER_MEMORY = 120e6  # Python, NumPy and SciPy.
HERMITIAN_COPIES = 6  # Of its m matrices, while they are drawn and checked, or lifted.
MAX_ROWS = 10_000_000


class Header(Settings):
    kind: Literal["recovery", "operator_norm"] = "recovery"
    seed: int = Field(0, ge=0, lt=10**11)  # Spreadsheets round longer numbers.
    trials: int = Field(10, ge=1)
    tuning_trials: int = Field(10, ge=1, le=10**6)  # For each candidate, at each grid point.
    trace: bool = False
    timeout: float | None = Field(None, gt=0, le=1e8)  # Seconds for one trial.


class Shard(NamedTuple):
    """One of `parts` equal shares of a sweep, counted from 1."""

    number: int = 1
    parts: int = 1

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"(\d{1,6}) */ *(\d{1,6})", text.strip(), re.ASCII)
        if not (match and 1 <= int(match[1]) <= int(match[2])):
            raise InputError(f"{text!r} is no shard; write 1/8, 2/8, ..., 8/8, counting from 1")
        return cls(int(match[1]), int(match[2]))

    def trials(self, position: int, trials: int) -> range:
        """Its share of the trials of the case at this position. The rows are dealt in turn."""
        return range((self.number - 1 - position * trials) % self.parts, trials, self.parts)


@dataclass(frozen=True)
class Config:
    name: str
    header: Header
    setups: list[Setup]
    variants: list[Variant]
    inputs: Inputs
    home: Path  # The folder in which its files and modules were sought.
    memory: float  # Bytes that one worker may need.
    notes: tuple[str, ...]
    shard: Shard | None = None
    metrics: tuple[str, ...] = ()
    text: str = ""  # As it was written,
    overrides: tuple[str, ...] = ()  # and what --set has changed in it.
    arrays_read: dict[str, str] = field(default_factory=dict)  # The tag of each file that it names.
    kept: Kept | None = None  # If it comes from the folder of a run.

    @property
    def cases(self) -> list[Case]:
        """mu is 0 without noise, so a method that has lam_mu gets only the noisy problems."""
        plain = [variant for variant in self.variants if not has_lam_mu(variant, self.inputs)]
        return [
            Case(self.header.seed, setup, variant)
            for setup in self.setups
            for variant in (self.variants if setup.noisy else plain)
        ]

    @cached_property
    def work(self) -> dict[Case, range]:
        """The trials of each case."""
        share = (self.shard or Shard()).trials
        return {case: share(k, self.header.trials) for k, case in enumerate(self.cases)}

    @property
    def rows(self) -> int:
        return sum(map(len, self.work.values()))

    def folder(self, root: Path | None) -> Path:
        """Without a `root`, a run goes on where it lies, and any other is made in results/."""
        if root is None and self.kept and self.shard == _shard(self.kept.shard):
            return self.kept.folder
        root = root or (self.kept.folder.parent if self.kept else Path("results"))
        part = ".shard-{}-of-{}".format(*self.shard) if self.shard else ""
        return root / as_path(self.name + part)

    def resolved(self) -> dict[str, Any]:
        """The config with its ranges expanded and its defaults filled in."""
        settings = [setup.model_dump(exclude={"parameters"}) | setup.own for setup in self.setups]
        keys = dict.fromkeys(key for one in settings for key in one)
        problem = {key: list(dict.fromkeys(one.get(key) for one in settings)) for key in keys}
        return {
            "name": self.name,
            **self.header.model_dump(),
            "metrics": list(self.metrics),
            "problem": {key: values for key, values in problem.items() if values != [None]},
            "methods": [
                {"label": v.label, "revision": v.revision, **v.settings}
                | ({} if v.choices else v.arguments)
                for v in self.variants
            ],
        }


def load(
    given: Path | Mapping[str, Any],
    overrides: Iterable[str] = (),
    local: bool = True,
    shard: str | None = None,
) -> Config:
    """Read a config, or that of a run. If it is to run on this machine (`local`), it must also
    fit in memory.
    """
    kept = _kept(given) if isinstance(given, Path) else None
    overrides = tuple(overrides)
    notes = []
    if kept:
        given = kept.folder / CONFIG
        overrides = _latest([*kept.overrides, *overrides])
        shard = shard or kept.shard
        notes += [f"{given} is read with {', '.join(overrides)}"] if kept.overrides else []
    path = given if isinstance(given, Path) else Path("run")
    finder = Finder.in_a_run(kept) if kept else Finder(path.parent)
    root, text = _tree(given, finder)
    for assignment in overrides:
        override(root, assignment)
    top = root.entries(("name", *Header.model_fields, "decimal", "metrics", "problem", "methods"))
    header = _header(root, top)
    every = problems.setups(top["problem"].items(), finder, top.get("decimal"))
    setups = list(dict.fromkeys(every))
    if not setups:
        raise top["problem"].error("is an empty list; give a mapping, such as {n: 32, m: 128}")
    variants = [Variant.of(OPERATOR_NORM, {}, "operator norm")]
    prepared = {}
    if "methods" in top:
        variants = Entries(setups, finder, header.tuning_trials).variants(top["methods"])
        candidates = [one for variant in variants for one in variant.candidates]
        prepared = {variant: Prepared.of(variant, finder.inputs) for variant in candidates}
    rows = len(setups) * len(variants) * header.trials
    if rows > MAX_ROWS:
        reason = f"that makes {rows:,} rows, over the limit of {MAX_ROWS:,}; split the sweep"
        raise top.get("trials", root).error(reason)
    scores = metrics.chosen(top["metrics"], finder) if "metrics" in top else ()
    first_problem = top["problem"].items()[0]
    size = first_problem.entries(["n"], only=False).get("n", first_problem)
    return Config(
        name=_name(top.get("name", Node(kept.name if kept else path.stem, str(path), "name"))),
        header=header,
        setups=setups,
        variants=variants,
        inputs=finder.inputs,
        home=finder.folders[0],
        memory=_memory(setups, list(prepared) or variants, prepared, blame=size if local else None),
        notes=(*notes, *finder.notes, *reach.notes(setups, prepared)),
        shard=_shard(shard),
        metrics=scores,
        text=text,
        overrides=overrides,
        arrays_read=finder.arrays_read,
        kept=kept,
    )


def _shard(text: str | None) -> Shard | None:
    return None if text is None else Shard.parse(text)


def _latest(overrides: list[str]) -> tuple[str, ...]:
    """Of those that set the same key, the last."""
    by_key = {text.partition("=")[0].strip(): text for text in overrides}
    return tuple(text for text in dict.fromkeys(overrides) if text in by_key.values())


def _kept(path: Path) -> Kept | None:
    """What a run keeps, if `path` is its folder or the config in it."""
    if not path.is_dir():
        kept = Kept.of(path.parent) if path.name == CONFIG else None
    else:
        kept = Kept.of(path)
        if kept is None:
            raise InputError(
                f"{path} does not keep its config; sweep the config that made it once more, "
                "which stores it there"
            )
    if kept:
        kept.check()
    return kept


def _tree(given: Path | Mapping[str, Any], finder: Finder) -> tuple[Node, str]:
    def stand_in(key: str, value: Any) -> str | None:
        if isinstance(value, np.ndarray) and key in ("x", "matrix"):
            return finder.keep(key, value)
        return finder.capture(value) if callable(value) else None

    text = ""
    if isinstance(given, Path):
        text = read_text(given, document.MAX_CONFIG_BYTES)
        root = document.parse(text.replace("\xa0", " "), str(given))
    else:
        root = document.from_python(given, stand_in)
    if not isinstance(root.value, dict):
        raise root.error("this is not a config; `phaselab init noiseless` writes one to edit")
    return root, text or document.as_text(root)


def _header(root: Node, top: dict[str, Node]) -> Header:
    """The header, if the config has the parts that its kind needs."""
    with blaming(root, top):
        header = Header.parse({key: single(top[key]) for key in Header.model_fields if key in top})
    if "problem" not in top:
        raise root.error("`problem` is missing; add one, such as `problem: {n: 32, m: 128}`")
    if ("methods" in top) == (header.kind == OPERATOR_NORM):
        reason = "a sweep needs `methods`, such as `methods: [auto]`, unless its kind is "
        raise top.get("methods", root).error(f"{reason}{OPERATOR_NORM}, which takes none")
    return header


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


def _memory(
    setups: list[Setup],
    variants: list[Variant],
    prepared: dict[Variant, Prepared],
    blame: Node | None,
) -> float:
    """The most that one trial needs. With a node to `blame`, that must fit on this machine."""

    def peak(setup: Setup, variant: Variant) -> float:
        n = setup.unknowns
        m = setup.measurements
        if variant.method == OPERATOR_NORM:
            return 16 * 4 * m * n + 40 * (m if setup.signal == "complex" else 2 * m) ** 2
        method, options, *_ = prepared[variant]
        dense = 0 if setup.optics else matrix_memory(n, m)
        configured = method.configure(options, setup.signal)
        if not setup.is_low_rank:
            return dense + configured.memory(n, m, setup.signal)
        dense += HERMITIAN_COPIES * 16 * m * n**2 if setup.measurement == "hermitian" else 0
        prior = Prior(setup.signal, signal_rank=setup.rank)
        return dense + low_rank_memory(configured, n, m, prior, setup.has_fields)

    sizes = {(s.unknowns, s.measurements, s.signal, s.measurement, s.rank): s for s in setups}
    setup, variant = max(product(sizes.values(), variants), key=lambda pair: peak(*pair))
    needed = WORKER_MEMORY + peak(setup, variant)
    if blame:
        purpose = f"{variant.label} at n = {setup.unknowns}, m = {setup.measurements}"
        fix = f"lower n and m, or use auto or {'scaled_gd' if setup.is_low_rank else 'vamp'}"
        try:
            machine.require_memory(needed, purpose, fix)
        except InputError as error:
            raise blame.error(str(error)) from None
    return needed
