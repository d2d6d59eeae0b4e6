"""The entries under `methods`, expanded into variants."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from pydantic import Field, create_model

from phaselab.errors import SettingError
from phaselab.experiments.config import document, tuned
from phaselab.experiments.config.cases import SOURCE, Variant, labelled
from phaselab.experiments.config.document import Node
from phaselab.experiments.config.grid import blaming, grid
from phaselab.experiments.config.inputs import Finder, Inputs
from phaselab.experiments.config.setup import Setup, is_function
from phaselab.experiments.config.values import MAX_CASES, several
from phaselab.keywords import KEYWORDS, Keyword
from phaselab.methods.own import MATRIX_FREE
from phaselab.methods.revisions import revision_of
from phaselab.methods.search import starts
from phaselab.methods.table import Method, find, refusal
from phaselab.methods.uses import Knowledge, beyond_phase_retrieval, unusable
from phaselab.model.detector import Counter
from phaselab.model.prior import Prior
from phaselab.operators.instruments import INSTRUMENTS
from phaselab.operators.parameters import fittable, fitted_names
from phaselab.operators.simulation import Size
from phaselab.settings import Settings

MAX_CANDIDATES = 10_000  # Of one tuned method. Every row records them all.
MAX_LABEL = 200  # Letters. A longer one fits in no legend.


class Multiple(Settings):
    lam_mu: float = Field(gt=0)


def _type_in_a_config(keyword: Keyword) -> Any:
    words: Any = Literal[keyword.words] if keyword.words else None
    if keyword.form == "count":
        return Size | words | None
    return (words or str) | None


_TOLD: dict[str, Any] = {k.name: (_type_in_a_config(k), None) for k in KEYWORDS if k.in_config}
# What an entry may tell its method of the detector and the signal, as `solve` has it.
Told = create_model("Told", __base__=Settings, **_TOLD)


class Entries:
    def __init__(self, setups: list[Setup], finder: Finder, tuning_trials: int) -> None:
        self.tuning_trials = tuning_trials
        self.setups = setups
        self.finder = finder
        self.has_low_rank = any(setup.is_low_rank for setup in setups)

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
        nodes = entry.entries(("method", "label"), only=False)
        if "method" not in nodes:
            raise entry.error("`method` is missing; add one, such as `method: phaseliftoff`")
        label = nodes["label"].text() if "label" in nodes else ""
        if any(character < " " for character in label) or len(label) > MAX_LABEL:
            raise entry.error(f"a label must be one line of at most {MAX_LABEL} characters")
        for word in map(str, several(nodes["method"])):
            with blaming(entry, nodes):
                own = self.finder.function(word, "method") if is_function(word) else None
                name, method = find(own or word)
            for options in self._grid(entry, name, method, room):
                revision = method.revision if method.own_function else revision_of(name, options)
                yield Variant.of(name, options, label or method.title, revision)

    def _grid(self, entry: Node, name: str, method: Method, room: int) -> Iterator[dict[str, Any]]:
        """The options of each variant of one method, as its rows store them."""
        known = ["method", "label", *method.options.names(), *_told_keys(method)]
        if "lam" in known:
            known.append("lam_mu")
        with blaming(entry, entry.entries(["start", "penalty"], only=False)):
            of_functions = self._keys_of_starts(entry, method)
            of_functions += self._keys_of_penalties(entry, method)
            of_functions = [key for key in of_functions if key not in known]
        nodes = entry.entries([*known, *of_functions], only=not method.own_function)
        swept = {key: node for key, node in nodes.items() if key not in ("method", "label")}
        lists = tuned.lists_of(swept)
        tried = list(grid(entry, lists, MAX_CANDIDATES))
        earlier = []
        for point in grid(entry, {key: swept[key] for key in swept if key not in lists}, room):
            with blaming(entry, nodes):
                every = [self._options(name, method, point | one, of_functions) for one in tried]
                options = tuned.joined(every, [*lists], self.tuning_trials) if lists else every[0]
            if of_functions and options in earlier:  # Only another function's options differ.
                continue
            earlier.append(options)
            yield options

    def _keys_of_starts(self, entry: Node, method: Method) -> list[str]:
        """The keys of this entry that one of the user's starts takes."""
        nodes = entry.entries(["start"], only=False)
        if "start" not in nodes or "start" not in _told_keys(method):
            return []
        words = filter(is_function, several(nodes["start"]))
        functions = [self.finder.function(word, "start") for word in words]
        keys = [key for key in nodes if any(function.takes(key) for function in functions)]
        return [*keys, MATRIX_FREE] if functions and not method.own_function else keys

    def _keys_of_penalties(self, entry: Node, method: Method) -> list[str]:
        """The keys of this entry that one of its penalties takes."""
        if method.penalty is None:
            return []
        nodes = entry.entries(["penalty"], only=False)
        listed = tuned.lists_of(nodes).get("penalty") or nodes.get("penalty")
        words = several(listed) if listed else [None]
        penalties = [self._with_penalty(method, word).penalty for word in words]
        return [key for key in nodes if any(one and one.takes(key) for one in penalties)]

    def _with_penalty(self, method: Method, word: Any) -> Method:
        is_own = method.penalty and is_function(word)
        return method.with_penalty(self.finder.function(word, "penalty") if is_own else word)

    def _options(
        self, name: str, method: Method, point: dict[str, Any], of_functions: list[str]
    ) -> dict[str, Any]:
        """Each part is taken out of `point` in turn, and what is left is the method's own."""
        method = self._with_penalty(method, point.get("penalty"))
        penalty = method.penalty
        given = {key: point.pop(key) for key in _told_keys(method) if key in point}
        told = Told.parse(given).model_dump(exclude_unset=True)
        stored = self._lam_mu(point) if _takes_lam_mu(method) else {}
        start = told.get("start")
        start = method.with_start(self.finder.inputs.functions.get(start or "", start), point)
        if isinstance(start, starts.OwnStart):
            stored |= start.options
        elif start:
            stored["start"] = start
        for key in of_functions:
            if not (method.claims(key) or (penalty and penalty.takes(key))):
                point.pop(key, None)
        words = name, told.get("start", ""), point.get("penalty", "") if penalty else ""
        source = self.finder.inputs.source(filter(is_function, words))
        if source:
            stored[SOURCE] = source
        for signal in {setup.signal for setup in self.setups}:
            options = method.configure(point, signal, self.has_low_rank)
        self._check_low_rank(name, options.uses(method.uses), options.signal_rank, told)
        self._check_told(name, options.uses(method.uses), told)
        self._check_required(name, method, point | told)
        return options.stored() | told | stored

    def _check_low_rank(
        self, name: str, uses: frozenset[str], own_rank: int | None, told: dict[str, Any]
    ) -> None:
        unlike = {(one.rank, one.measurement, one.unknowns): one for one in self.setups}
        for setup in unlike.values():
            rank = own_rank or told.get("signal_rank", setup.rank) or 1
            if rank == "auto":
                if name != "auto":
                    raise SettingError(
                        "signal_rank", "only the method auto finds it; give a number"
                    )
                continue
            beyond = beyond_phase_retrieval(uses, rank, setup.has_fields)
            if beyond:
                other_fix = ", or give it `signal_rank: 1`" if setup.has_fields else ""
                raise SettingError("method", refusal(name, beyond) + other_fix)
            if rank > setup.unknowns:
                key = "rank" if own_rank else "signal_rank"
                raise SettingError(key, f"can be at most n = {setup.unknowns}; lower it")
            if not setup.has_fields and told.get("start") in starts.OF_INTENSITIES:
                raise SettingError("start", "is for intensities; use spectral or random")

    def _check_told(self, name: str, uses: frozenset[str], told: dict[str, Any]) -> None:
        for measurement in {setup.measurement for setup in self.setups}:
            kind = INSTRUMENTS.get(measurement)
            fitted_names(told.get("fit"), fittable(kind.instrument.parameters) if kind else ())
        shrinkwrap = bool(told.get("support"))
        prior = Prior(shrinkwrap=shrinkwrap, sparsity=told.get("sparsity"), start=told.get("start"))
        for key, knowledge in unusable(uses, prior).items():
            raise SettingError(key, refusal(name, knowledge))

    def _check_required(self, name: str, method: Method, given: dict[str, Any]) -> None:
        """A method may require what only a problem or a start can give it."""
        function = method.own_function
        if "sparsity" in given:
            knows_sparsity = bool(given["sparsity"] or function)
        else:
            knows_sparsity = all(setup.sparsity for setup in self.setups)
        if method.needs_sparsity and not knows_sparsity:
            raise SettingError(
                "method",
                f"{name} needs `sparsity`, the number of nonzero entries; give the problem one",
            )
        for key in Counter.model_fields if function else ():
            has_counts = key in given or all(setup.photons for setup in self.setups)
            if function and function.requires(key) and not has_counts:
                raise SettingError("method", f"{name} needs `{key}`; give the problem `photons`")
        if function and function.requires("x0") and not (given.get("start") or "x0" in given):
            raise SettingError("method", f"{name} needs `x0`; add `start: optimal`")

    def _lam_mu(self, point: dict[str, Any]) -> dict[str, Any]:
        """Take lam_mu out of a method's options, leaving a stand-in for the lam of each trial."""
        multiple = point.pop("lam_mu", None)
        if multiple is None:
            return {}
        if point.get("lam") is not None:
            raise SettingError("lam_mu", "give lam or lam_mu, not both")
        if not any(setup.noisy for setup in self.setups):
            raise SettingError("lam_mu", "mu is 0 without noise; set problem.snr_db, or use lam")
        point["lam"] = 1.0
        return Multiple.parse({"lam_mu": multiple}).model_dump() | {"lam": None}


class Prepared(NamedTuple):
    """A variant, taken apart again."""

    method: Method
    options: dict[str, Any]  # The method's own.
    told: dict[str, Any]
    lam_mu: float | None

    def unusable(self, setup: Setup) -> dict[str, Knowledge]:
        """What this problem knows of x, and the method has to do without."""
        uses = self.method.configure(self.options, setup.signal).uses(self.method.uses)
        return unusable(uses, Prior(setup.signal, sparsity=setup.sparsity))

    @classmethod
    def of(cls, variant: Variant, inputs: Inputs) -> "Prepared":
        method = find(inputs.functions.get(variant.method, variant.method))[1]
        options = variant.arguments
        if method.penalty:
            penalty = options["penalty"]
            method = method.with_penalty(inputs.functions.get(penalty, penalty))
        told = {key: options.pop(key) for key in _told_keys(method) if key in options}
        lam_mu = options.pop("lam_mu", None) if _takes_lam_mu(method) else None
        if told.get("start") in inputs.functions:
            told["start"] = method.with_start(inputs.functions[told["start"]], options)
        return cls(method, options, told, lam_mu)


def _told_keys(method: Method) -> list[str]:
    return [key for key in _TOLD if not method.claims(key)]


def _takes_lam_mu(method: Method) -> bool:
    """Whether that key sets its lam, and is not its own."""
    function = method.own_function
    return not method.claims("lam_mu") and (function is None or function.names("lam"))


def has_lam_mu(variant: Variant, inputs: Inputs) -> bool:
    return "lam_mu" in variant.settings and bool(Prepared.of(variant.candidates[0], inputs).lam_mu)
