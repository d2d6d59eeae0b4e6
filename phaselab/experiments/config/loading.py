"""A config file, checked and expanded into its grid before any work starts."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from phaselab import machine
from phaselab.errors import InputError, SettingError
from phaselab.experiments.config import document
from phaselab.experiments.config.cases import OPERATOR_NORM, SOURCE, Case, Setup, Variant, labelled
from phaselab.experiments.config.document import Node
from phaselab.experiments.config.measured import Instruments
from phaselab.experiments.config.overrides import override
from phaselab.experiments.config.values import MAX_CASES, several, single
from phaselab.experiments.run.trials import memory_needed
from phaselab.files.text import read_text
from phaselab.model.arrays import Array
from phaselab.settings import Settings
from phaselab.solvers import custom
from phaselab.solvers.methods import find

MAX_ROWS = 10_000_000


class Header(Settings):
    kind: Literal["recovery", "operator_norm"] = "recovery"
    seed: int = Field(0, ge=0, lt=10**11)  # Spreadsheets round longer numbers.
    trials: int = Field(10, ge=1)


class Multiple(Settings):
    lam_mu: float = Field(gt=0)


@dataclass(frozen=True)
class Config:
    name: str
    header: Header
    setups: list[Setup]
    variants: list[Variant]
    matrices: dict[str, Array]  # By the value of `Setup.matrix`.
    memory: float  # Bytes that one worker may need.

    @property
    def cases(self) -> list[Case]:
        return [Case(self.header.seed, s, v) for s in self.setups for v in self.variants]

    @property
    def rows(self) -> int:
        return len(self.setups) * len(self.variants) * self.header.trials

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
            "methods": [{"label": variant.label, **variant.settings} for variant in self.variants],
        }


def load(path: Path, overrides: Iterable[str] = (), local: bool = True) -> Config:
    """Read a config. If it is to run on this machine (`local`), it must also fit in memory."""
    root = document.parse(read_text(path, document.MAX_BYTES).replace("\xa0", " "), str(path))
    if not isinstance(root.value, dict):
        raise root.error("this is not a config; `phaselab init noiseless` writes one to edit")
    for assignment in overrides:
        override(root, assignment)
    top = root.entries(("name", *Header.model_fields, "problem", "methods"))
    with _blaming(root, top):
        header = Header.parse({key: single(top[key]) for key in Header.model_fields if key in top})
    if "problem" not in top:
        raise root.error("`problem` is missing; add one, such as `problem: {n: 32, m: 128}`")
    if ("methods" in top) == (header.kind == OPERATOR_NORM):
        reason = "a sweep needs `methods`, such as `methods: [auto]`, unless its kind is "
        raise top.get("methods", root).error(f"{reason}{OPERATOR_NORM}, which takes none")
    custom.search_in(path.parent, Path())
    instruments = Instruments(path.parent)
    setups = _setups(top["problem"], instruments)
    variants = [Variant.of(OPERATOR_NORM, {}, "operator norm")]
    if "methods" in top:
        variants = _variants(top["methods"], setups)
    if (rows := len(setups) * len(variants) * header.trials) > MAX_ROWS:
        reason = f"that makes {rows:,} rows, over the limit of {MAX_ROWS:,}; split the sweep"
        raise top.get("trials", root).error(reason)
    sizes = top["problem"].entries(Setup.model_fields)
    memory = _memory(setups, variants, sizes.get("n", top["problem"]) if local else None)
    name = _name(top.get("name", Node(path.stem, str(path), "name")))
    return Config(name, header, setups, variants, instruments.matrices, memory)


def _name(node: Node) -> str:
    name = node.text()
    if not re.fullmatch(r'[^./\\:*?"<>|][^/\\:*?"<>|]*', name) or min(name) < " ":
        raise node.error(
            f"{name!r} cannot name a folder inside the results; "
            'leave out / \\ : * ? " < > | and any leading dot'
        )
    if len(name.encode()) > 200:
        raise node.error("is too long for a folder; keep it under 200 bytes")
    return name


def _setups(problem: Node, instruments: Instruments) -> list[Setup]:
    nodes = problem.entries(Setup.model_fields)
    setups: dict[Setup, None] = {}
    for point in _grid(problem, nodes, MAX_CASES):
        if point.get("shape") is not None:
            point["shape"] = re.sub(r"\s*[X*\u00d7x]\s*", "x", str(point["shape"]))
        with _blaming(problem, nodes):
            setups[instruments.setup(point) if point.get("matrix") else Setup.parse(point)] = None
    return list(setups)


def _variants(methods: Node, setups: list[Setup]) -> list[Variant]:
    found: dict[Variant, Node] = {}
    entries = methods.value if isinstance(methods.value, list) else [methods]
    for entry in map(document.method_entry, entries):
        for variant in _entry_variants(entry, setups, MAX_CASES // len(setups) - len(found)):
            if variant in found:
                raise entry.error(f"repeats the method at {found[variant].place}; keep one")
            found[variant] = entry
    if not found:
        raise methods.error("is an empty list; `phaselab methods` shows what it can hold")
    return list(labelled(found).values())


def _entry_variants(entry: Node, setups: list[Setup], room: int) -> Iterator[Variant]:
    nodes = entry.entries(("method", "label", "lam_mu"), only=False)
    if "method" not in nodes:
        raise entry.error("`method` is missing; add one, such as `method: phaseliftoff`")
    label = nodes.pop("label").text() if "label" in nodes else ""
    if any(character < " " for character in label) or len(label) > 200:
        raise entry.error("a label must be one line of at most 200 characters")
    signals = {setup.signal for setup in setups}
    for word in several(nodes["method"]):
        with _blaming(entry, nodes):
            name, method = find(str(word))
        own, known = isinstance(method.solve, custom.Custom), list(method.options.model_fields)
        known += ["lam_mu"] * ("lam" in known)
        given = entry.entries(("method", "label", *known), only=not own)
        given = {key: node for key, node in given.items() if key not in ("method", "label")}
        for point in _grid(entry, given, room):
            with _blaming(entry, {**nodes, **given}):
                extra = {} if own else _lam_mu(point, setups)
                for signal in signals:
                    options = method.configure(point, signal).model_dump()
            if extra:
                options["lam"] = None
            if isinstance(method.solve, custom.Custom):
                extra[SOURCE] = method.solve.fingerprint()
            yield Variant.of(name, options | extra, label or method.title)


def _lam_mu(point: dict[str, Any], setups: list[Setup]) -> dict[str, Any]:
    """Take lam_mu out of a method's options, leaving a stand-in for the lam of each trial."""
    if (multiple := point.pop("lam_mu", None)) is None:
        return {}
    if point.get("lam") is not None:
        raise SettingError("lam_mu", "give lam or lam_mu, not both")
    if not all(setup.noisy for setup in setups):
        raise SettingError("lam_mu", "mu is 0 without noise; set problem.snr_db, or use lam")
    point["lam"] = 1.0
    return Multiple.parse({"lam_mu": multiple}).model_dump()


def _grid(parent: Node, nodes: dict[str, Node], room: int) -> Iterator[dict[str, Any]]:
    axes = {key: several(node) for key, node in nodes.items()}
    for key, values in axes.items():
        if len(set(values)) < len(values):
            raise nodes[key].error(f"lists a value twice; keep one ({document.COMMA_HINT})")
    if math.prod(map(len, axes.values())) > room:
        limit = f"{MAX_CASES:,} grid points times methods"
        raise parent.error(f"the grid is over the limit of {limit}; make it coarser")
    return (dict(zip(axes, point, strict=True)) for point in product(*axes.values()))


def _memory(setups: list[Setup], variants: list[Variant], blame: Node | None) -> float:
    """The most that one trial needs. With a node to `blame`, that must fit on this machine."""
    sizes = {(s.unknowns, s.measurements, s.signal, s.measurement): s for s in setups}.values()
    needed, setup, variant = max(
        ((memory_needed(s, v), s, v) for s in sizes for v in variants), key=lambda item: item[0]
    )
    if blame:
        purpose = f"{variant.label} at n = {setup.unknowns}, m = {setup.measurements}"
        try:
            machine.require_memory(needed, purpose, "lower n and m, or use auto or vamp")
        except InputError as error:
            raise blame.error(str(error)) from None
    return needed


@contextmanager
def _blaming(parent: Node, nodes: dict[str, Node]) -> Iterator[None]:
    """Give a SettingError the file and line of its key."""
    try:
        yield
    except SettingError as error:
        if error.key in nodes:
            raise nodes[error.key].error(error.reason) from None
        raise parent.error(str(error)) from None
