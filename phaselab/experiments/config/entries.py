"""The entries under `methods`, expanded into variants."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import Field

from phaselab.errors import SettingError
from phaselab.experiments.config import document
from phaselab.experiments.config.cases import SOURCE, Variant, labelled
from phaselab.experiments.config.document import Node
from phaselab.experiments.config.grid import blaming, grid
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.config.values import MAX_CASES, several
from phaselab.model.noise import Kind
from phaselab.model.operators.simulation import Size
from phaselab.settings import Settings
from phaselab.solvers.methods import Method, find
from phaselab.solvers.user.method import Custom
from phaselab.solvers.user.snapshot import UserCode


class Multiple(Settings):
    lam_mu: float = Field(gt=0)


class Told(Settings):
    """What an entry may tell its method of the detector and the signal, as `solve` has it."""

    noise: Kind = "auto"
    background: Literal["fit"] | None = None
    gains: Literal["fit"] | None = None
    support: Literal["auto"] | None = None
    sparsity: Size | None = None


class Entries:
    """Reads the entries, and keeps a snapshot of the user's code that they name."""

    def __init__(self, setups: list[Setup], folders: Sequence[Path]) -> None:
        self.setups, self.folders = setups, folders
        self.code: dict[str, UserCode] = {}  # By method.

    def variants(self, methods: Node) -> list[Variant]:
        found: dict[Variant, Node] = {}
        for entry in map(document.method_entry, methods.items()):
            for variant in self._expanded(entry, MAX_CASES // len(self.setups) - len(found)):
                if variant in found:
                    raise entry.error(f"repeats the method at {found[variant].place}; keep one")
                found[variant] = entry
        if not found:
            raise methods.error("is an empty list; `phaselab methods` shows what it can hold")
        return list(labelled(found).values())

    def _expanded(self, entry: Node, room: int) -> Iterator[Variant]:
        nodes = entry.entries(("method", "label", "lam_mu"), only=False)
        if "method" not in nodes:
            raise entry.error("`method` is missing; add one, such as `method: phaseliftoff`")
        label = nodes.pop("label").text() if "label" in nodes else ""
        if any(character < " " for character in label) or len(label) > 200:
            raise entry.error("a label must be one line of at most 200 characters")
        for word in map(str, several(nodes["method"])):
            if ":" in word and word not in self.code:
                self.code[word] = UserCode.read(word.partition(":")[0], self.folders)
            with blaming(entry, nodes):
                name, method = find(word, self.code.get(word))
            known = [*method.options.model_fields, *_told_keys(method)]
            known += ["lam_mu"] * ("lam" in known)
            given = entry.entries(("method", "label", *known), only=word not in self.code)
            given = {key: node for key, node in given.items() if key not in ("method", "label")}
            for point in grid(entry, given, room):
                with blaming(entry, {**nodes, **given}):
                    options = self._options(word, method, point)
                yield Variant.of(name, options, label or method.title, method.revision)

    def _options(self, word: str, method: Method, point: dict[str, Any]) -> dict[str, Any]:
        told = Told.parse({key: point.pop(key) for key in _told_keys(method) if key in point})
        extra = {SOURCE: self.code[word].fingerprint} if word in self.code else self._lam_mu(point)
        for signal in {setup.signal for setup in self.setups}:
            options = method.configure(point, signal)
        uses = options.uses(method.uses)
        for key, need in ("sparsity", "sparsity"), ("support", "shrinkwrap"):
            if getattr(told, key) and need not in uses:
                raise SettingError(key, f"{word} cannot use this prior; leave it out, or use auto")
        return options.model_dump() | told.model_dump(exclude_unset=True) | extra

    def _lam_mu(self, point: dict[str, Any]) -> dict[str, Any]:
        """Take lam_mu out of a method's options, leaving a stand-in for the lam of each trial."""
        if (multiple := point.pop("lam_mu", None)) is None:
            return {}
        if point.get("lam") is not None:
            raise SettingError("lam_mu", "give lam or lam_mu, not both")
        if not all(setup.noisy for setup in self.setups):
            raise SettingError("lam_mu", "mu is 0 without noise; set problem.snr_db, or use lam")
        point["lam"] = 1.0
        return Multiple.parse({"lam_mu": multiple}).model_dump() | {"lam": None}


class Prepared(NamedTuple):
    """A variant, taken apart again."""

    method: Method
    options: dict[str, Any]  # The method's own.
    told: dict[str, Any]
    lam_mu: float | None

    @classmethod
    def of(cls, variant: Variant, code: UserCode | None) -> "Prepared":
        method, options = find(variant.method, code)[1], variant.settings
        del options["method"]
        if code and options.pop(SOURCE) != code.fingerprint:
            raise RuntimeError(f"the code of {variant.method} is not the one that its row names")
        told = {key: options.pop(key) for key in _told_keys(method) if key in options}
        return cls(method, options, told, None if code else options.pop("lam_mu", None))


def _told_keys(method: Method) -> list[str]:
    """A key that a user's function takes is the function's."""
    own = method.solve if isinstance(method.solve, Custom) else None
    return [key for key in Told.model_fields if not (own and own.takes(key))]
