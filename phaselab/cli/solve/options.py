"""The options of `phaselab solve`, in the groups in which its help shows them."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import click

from phaselab.cli.common import FILE, JOBS
from phaselab.keywords import KEYWORDS, About, Keyword

if TYPE_CHECKING:
    from phaselab.operators.parameters import Parameter

INSTRUMENT = "Instrument, in place of A"


class _CountOr(click.IntRange):
    def __init__(self, words: Sequence[str]) -> None:
        super().__init__(1)
        self.words = words

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        word = str(value).lower()
        return word if word in self.words else super().convert(value, param, ctx)


def _option(names: str, metavar: str | None, text: str, **more: Any) -> click.Option:
    return click.Option(names.split(), metavar=metavar, help=text, **more)


def _switch(names: str, text: str) -> click.Option:
    return _option(names, None, text, is_flag=True)


def _choice(names: str, words: str, text: str, **more: Any) -> click.Option:
    kind = click.Choice(words.split(), case_sensitive=False)
    return _option(names, None, text, type=kind, **more)


def _flags_about(about: About) -> list[click.Option]:
    return [_flag(keyword) for keyword in KEYWORDS if keyword.about == about and keyword.form]


def _flag(keyword: Keyword) -> click.Option:
    types = {
        "word": click.Choice(keyword.words, case_sensitive=False),
        "number": click.FLOAT,
        "count": click.IntRange(1),
    }
    kind = types.get(keyword.form or "", click.STRING)
    if keyword.form == "count" and keyword.words:
        kind = _CountOr(keyword.words)
    multiple = keyword.form == "names"
    name = f"--{keyword.name.replace('_', '-')}"
    return _option(name, keyword.metavar, keyword.meaning, type=kind, multiple=multiple)


def _flag_of(parameter: "Parameter") -> click.Option:
    names = " ".join([*parameter.spellings, parameter.name])
    if parameter.form == "switch":
        return _switch(names, parameter.meaning)
    if parameter.words:
        return _choice(names, " ".join(parameter.words), parameter.meaning)
    forms: dict[Any, tuple[str, Any]] = {
        "count": ("N", click.IntRange(0)),
        "number": ("NUMBER", click.FLOAT),
        "text": ("TEXT", click.STRING),
        **dict.fromkeys(("length", "lengths", "pixel"), ("LENGTH", click.STRING)),
        **dict.fromkeys(("stack", "image", "table"), ("FILE", click.STRING)),
    }
    metavar, kind = forms[parameter.form]
    multiple = parameter.form in ("lengths", "pixel")
    metavar = parameter.metavar or metavar
    return _option(names, metavar, parameter.meaning, type=kind, multiple=multiple)


@cache
def _of_instruments() -> list[click.Option]:
    """The flags that the instruments declare. This loads NumPy."""
    from phaselab.operators.instruments import INSTRUMENTS
    from phaselab.operators.parameters import fittable

    kinds = INSTRUMENTS.values()
    options: dict[str, click.Option] = {}
    for kind in kinds:
        if kind.meaning:
            options[kind.flag] = _switch(f"--{kind.flag}", kind.meaning)
        options |= {one.name: _flag_of(one) for one in kind.instrument.parameters if one.form}
    names = fittable(one for kind in kinds for one in kind.instrument.parameters)
    (fit,) = _flags_about("optics")
    fit.help = f"Fit these too: {', '.join(dict.fromkeys(names))}."
    return [*options.values(), fit]


GROUPS: dict[str, list[click.Option]] = {
    "Data": [
        _option("--intensities", "FILE", "b = |Ax|^2, if it is not in FILE.", multiple=True),
        _option("--amplitudes", "FILE", "|Ax| in place of b. Repeat it for frames.", multiple=True),
        _choice(
            "--layout",
            "given transpose adjoint",
            "Use A as given, its transpose, or its conjugate transpose.",
            default="given",
        ),
        _switch("--quadratic", "A has the shape (m, n, n), and b_i = x* A_i x."),
        _switch("--bilinear", "FILE holds B and C, and b is y = (B h) conj(C g) for x = (h, g)."),
        _switch("--qubits", "FILE holds labels such as HV or XZ, and their counts."),
        _option("--column", "NAME", "The column of the counts, if there are several."),
        _switch("--completion", "FILE holds a table of low rank, with empty cells."),
        _choice("--decimal", "point comma", "The decimal mark in text files."),
    ],
    INSTRUMENT: [],
    "Detector (what is left out is found if the data shows it)": [*_flags_about("detector")],
    "What is known of x": [
        _choice(
            "--signal",
            "complex real nonnegative transmission",
            "[default: complex]",
            default="complex",
        ),
        *_flags_about("signal"),
    ],
    "Method": [
        _option("--method", "NAME", "See `phaselab methods`.  [default: auto]", default="auto"),
        _option("--set options", "KEY=VALUE", "A method's option.", multiple=True),
        _option("--seed", "N", "For random starts.", type=click.IntRange(0), default=0),
        click.Option(["--jobs", "-j"], **JOBS),
    ],
    "Output": [
        _option(
            "--output -o", "FILE", "Write x as .npy, .mat, .csv, .h5, .tif or .ome.tif.", type=FILE
        ),
        _option(
            "--plot",
            "[FILE]",
            "Draw the signal and the fit.  [default: fit.png]",
            type=FILE,
            is_flag=False,
            flag_value="fit.png",
        ),
        _option("--model", "FILE", "Write the intensities that the fit predicts.", type=FILE),
        _option("--write-matrix", "FILE", "Write U U*, the state or the table.", type=FILE),
        _option("--truth", "FILE", "Score x against a known answer."),
        _switch("--json", "Print JSON, for scripts."),
    ],
}


class Grouped(click.Command):
    """A command with these options. Those of the instruments are made only once it is called."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        from phaselab import machine

        early = click.Command(None, params=[click.Option(["--jobs", "-j"], **JOBS)])
        lenient = {"resilient_parsing": True, "ignore_unknown_options": True}
        jobs = early.make_context(None, list(args), None, **lenient).params["jobs"]
        machine.use_at_most(jobs if isinstance(jobs, int) else None)  # Before NumPy loads.
        return super().parse_args(ctx, args)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        options = [option for group in self._groups().values() for option in group]
        return [*options, *super().get_params(ctx)]

    def _groups(self) -> dict[str, list[click.Option]]:
        return GROUPS | {INSTRUMENT: _of_instruments()}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, options in self._groups().items():
            with formatter.section(title):
                records = (option.get_help_record(ctx) for option in options)
                formatter.write_dl([record for record in records if record])
