"""What a config says that does not reach a method."""

from collections.abc import Iterator

from phaselab.experiments.config.cases import Variant
from phaselab.experiments.config.entries import Prepared
from phaselab.experiments.config.setup import Setup
from phaselab.methods import own
from phaselab.methods.search.starts import OwnStart

_CONSEQUENCES = {"sparsity": ", so it is not told of it", "signal": "; it clips x"}


def notes(setups: list[Setup], prepared: dict[Variant, Prepared]) -> list[str]:
    """A sentence on each prior, option and key that a method has to do without."""
    unlike = {(s.signal, bool(s.sparsity), s.rank, *s.model_fields_set, *s.own): s for s in setups}
    found = (
        f"{variant.family}{words}"
        for setup in unlike.values()
        for variant, entry in prepared.items()
        for words in _of_entry(entry, setup)
    )
    return list(dict.fromkeys(found))


def _of_entry(entry: Prepared, setup: Setup) -> Iterator[str]:
    for key, knowledge in entry.unusable(setup).items():
        if key not in entry.told:
            yield f" cannot use {knowledge.words}{_CONSEQUENCES[key]}"
    for sentence in entry.method.configure(entry.options, setup.signal).unused():
        yield f": {sentence}"

    function = entry.method.own_function
    if function and setup.rank > 1 and not function.names("signal_rank"):
        yield " is not told the signal_rank; give the function that parameter"
    given = {key: getattr(setup, key) for key in setup.model_fields_set} | setup.own
    for key in given if function else ():
        is_left_out = given[key] is not None and key not in (*entry.options, *own.OFFERED)
        if function and function.names(key) and is_left_out and not function.requires(key):
            yield f" keeps its default `{key}`: the problem's does not reach it; set it there too"

    start = entry.told.get("start")
    if isinstance(start, OwnStart) and not function:
        for key in filter(start.function.names, entry.method.options.model_fields):
            yield f": `{key}` is the method's, and does not reach its start; rename the start's"
