"""A run as one page of HTML, which needs no network and runs no script."""

import base64
import io
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from html import escape
from typing import Any

from matplotlib.figure import Figure

from phaselab import __version__
from phaselab.experiments.analysis import cost_table, costs, tables, thresholds
from phaselab.experiments.analysis.layouts import Layout
from phaselab.experiments.analysis.summary import Summary
from phaselab.experiments.config.cases import describe
from phaselab.experiments.config.kept import CONFIG, Kept
from phaselab.experiments.config.values import comparable
from phaselab.experiments.run import tuning
from phaselab.experiments.run.store import Store
from phaselab.methods.sources import source_of
from phaselab.plots.draw import Asked, figures
from phaselab.plots.style import Page

MAX_ERRORS = 20  # Different messages. trials.csv has them all.
DPI = 150
PAPER = (
    "Penghang Yin and Jack Xin, PhaseLiftOff: an Accurate and Stable Phase Retrieval Method Based "
    "on Difference of Trace and Frobenius Norms, arXiv:1406.6761 (2014)."
)
HTML = Layout("html")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 64rem;
  margin: 0 auto; padding: 0 1rem 3rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
nav a { display: inline-block; margin-right: 1rem; color: #0072b2; }
figure { margin: 1.5rem 0; }
figcaption, .note { color: #555; font-size: 0.9rem; margin: 0.3rem 0; }
img { max-width: 100%; height: auto; }
.scroll, pre { overflow-x: auto; }
pre { background: #f5f5f5; padding: 0.8rem; font-size: 0.85rem; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums;
  margin: 1rem 0 0.5rem; overflow-wrap: normal; }
th, td { text-align: left; padding: 0.2rem 0.7rem; border-bottom: 1px solid #ddd; }
td { white-space: nowrap; }
.caution { border-left: 4px solid #d55e00; padding-left: 0.8rem; }
"""


def page_of(
    summary: Summary, page: Page, asked: Asked, against: str | None, note: Callable[[str], None]
) -> str:
    sections = {
        "Figures": _figures(summary, page, asked, note),
        "Tables": _tables(summary, asked, against),
        "Thresholds": _thresholds(summary, asked, against),
        "Tuned values": _tuned(summary),
        "Errors": _errors(summary),
        "Config": _config(summary),
        "Versions": _versions(summary),
        "What to cite": _citations(summary),
    }
    texts = {title: "\n".join(parts) for title, parts in sections.items()}
    shown = {title: text for title, text in texts.items() if text}
    ids = {title: title.lower().replace(" ", "-") for title in shown}
    name = escape(summary.folder.resolve().name)
    cautions = [*summary.cautions, *(["The run is partial."] if summary.lacking else [])]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{name}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{name}</h1>\n<p>A run of phaselab: {summary.progress}.</p>",
        *(f'<p class="caution">{escape(caution)}</p>' for caution in cautions),
        "<nav>" + " ".join(f'<a href="#{ids[title]}">{title}</a>' for title in shown) + "</nav>",
        *(f'<h2 id="{ids[title]}">{title}</h2>\n{text}' for title, text in shown.items()),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines).encode(errors="replace").decode()


def _figures(
    summary: Summary, page: Page, asked: Asked, note: Callable[[str], None]
) -> Iterator[str]:
    for name, figure in figures(summary, page, note, asked).items():
        title = escape(name.replace("_", " "))
        width = round(120 * figure.get_figwidth())
        with page.styled():
            image = f'<img alt="{title}" width="{width}" src="{_as_data(figure)}">'
        yield f"<figure>{image}<figcaption>{title}</figcaption></figure>"


def _as_data(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=DPI, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def _tables(summary: Summary, asked: Asked, against: str | None) -> Iterator[str]:
    yield tables.table(summary, HTML, y=asked.y)
    if against:
        yield tables.table(summary, HTML, against, asked.y)
    if asked.reach is not None:
        yield cost_table.table(summary, costs.Target.of(asked.reach, asked.cost), HTML, print)


def _thresholds(summary: Summary, asked: Asked, against: str | None) -> Iterator[str]:
    if summary.select("noiseless") and thresholds.curves_of(summary, asked.x):
        yield thresholds.table(summary, HTML, asked.x, asked.level)
        if against:
            yield thresholds.table(summary, HTML, asked.x, asked.level, against)


def _tuned(summary: Summary) -> Iterator[str]:
    choices = tuning.stored_choices(summary.table)
    keys = tables.line_keys(summary)
    points = [point for point in summary.points if point.case in choices]
    entries = []
    for point in sorted(points, key=lambda point: tables.place(point, keys)):
        chosen = comparable(choices[point.case])
        entries.append(tables.Entry(point, escape(describe("", chosen, chosen)), None))
    if entries:
        how = "Each was chosen on problems that no reported trial uses. tuning.csv has those."
        yield HTML.table(tables.wide(summary, entries, HTML), [how, *tuning.remarks(choices)])


def _errors(summary: Summary) -> Iterator[str]:
    in_tuning = tuning.errors(Store(summary.folder).tuning.read())
    if not (summary.errors or in_tuning):
        yield "<p>No trial ended in an error.</p>"
    for message, count in in_tuning.most_common(MAX_ERRORS):
        yield f"<p>In tuning, {count} &times; <code>{escape(message)}</code></p>"
    for message, count in summary.errors.most_common(MAX_ERRORS):
        yield f"<p>{count} &times; <code>{escape(message)}</code></p>"
    for sentence in filter(None, (summary.left_out, summary.lost)):
        yield f"<p>{escape(sentence)}</p>"


def _config(summary: Summary) -> Iterator[str]:
    kept = Kept.of(summary.folder)
    file = summary.folder / CONFIG
    edited = kept.edited if kept else []
    if edited:
        yield f'<p class="caution">Edited since the sweep: {escape(", ".join(edited))}.</p>'
    if kept is None or CONFIG in edited or file.is_symlink() or not file.is_file():
        resolved = summary.record.get("config")
        yield f"<pre>{escape(json.dumps(resolved, indent=1))}</pre>" if resolved else ""
        return
    yield f"<pre>{escape(file.read_text('utf-8', errors='replace'))}</pre>"
    if kept.overrides:
        yield f"<p>It was run with <code>{escape(', '.join(map(str, kept.overrides)))}</code>.</p>"
    code = [escape(name) for name in kept.hashes if name != CONFIG]
    if code:
        yield f"<p>The run's folder keeps its code: {', '.join(code)}.</p>"
    yield "<p>To compute it again: <code>phaselab sweep FOLDER --out again</code></p>"


def _versions(summary: Summary) -> Iterator[str]:
    machines: Any = summary.record.get("environments")
    with suppress(TypeError, AttributeError):
        for machine in machines:
            words = (f"{key} {_joined(value)}" for key, value in machine.items())
            yield f"<p>Rows were computed with: {escape('; '.join(words))}.</p>"
    yield f"<p>This page was made by phaselab {__version__}.</p>"


def _joined(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _citations(summary: Summary) -> Iterator[str]:
    yield f"<p>For phaselab, cite the paper whose method it implements: {PAPER}</p>"
    variants = dict.fromkeys(point.case.variant for point in tables.listed(summary))
    sources = {(one.family, source_of(one.method, one.arguments)): 0 for one in variants}
    items = [f"<li>{escape(name)}: {escape(source)}</li>" for name, source in sources if source]
    yield "\n".join(["<ul>", *items, "</ul>"]) if items else ""
