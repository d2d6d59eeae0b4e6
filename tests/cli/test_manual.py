"""The manual's worked examples run as pasted, and its links lead somewhere."""

import inspect
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sysconfig
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv, untimed

import phaselab
from phaselab.experiments.config.loading import load
from phaselab.methods.table import METHODS

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
REFERENCE = ROOT / "results" / "reference"
README = " ".join((ROOT / "README.md").read_text("utf-8").split())


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL
    )


def follow(script, cli):
    """The output of a shell example. It runs in this process, which saves many starts of Python."""
    if program := re.match(r"python - <<'END'\n(.*?)\nEND\n", script, re.DOTALL):
        exec(program[1], {})
        script = script[program.end() :]
    output = ""
    for line in script.replace("\\\n", "").splitlines():
        name, *arguments = shlex.split(line, comments=True)
        assert name == "phaselab"
        output += cli(*arguments).stdout
    return output


def test_the_command_is_installed():
    command = Path(sysconfig.get_path("scripts"), "phaselab")
    assert phaselab.__version__ in subprocess.check_output([command, "--version"], text=True)


EXAMPLES = {
    f"{page}-{k}": script
    for page in ("solve.md", "instruments.md")
    for k, script in enumerate(blocks(page, "sh"))
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_shell_examples(cli, name):
    output = follow(EXAMPLES[name], cli)
    assert re.search("verdict: +fits", output) and "warning" not in output
    page = (ROOT / "docs" / name.rpartition("-")[0]).read_text("utf-8")
    if shown := re.match(r"```\n\n```text\n(.*?)```", page.partition(EXAMPLES[name])[2], re.DOTALL):
        assert_alike(shown[1], output)


NUMBER = re.compile(r"\d+\.?\d*(?:e-?\d+)?")


def assert_alike(shown, printed):
    """The same words, and numbers that differ by no more than rounding on another CPU."""
    shown, printed = (re.sub(r"time: .*", "", text).strip() for text in (shown, printed))
    assert NUMBER.sub("#", shown) == NUMBER.sub("#", printed)
    expected = [float(number) for number in NUMBER.findall(shown)]
    assert [float(number) for number in NUMBER.findall(printed)] == pytest.approx(expected, 0.05)


PROGRAMS = {
    f"{page}-{k}": pair
    for page in ("python.md", "low-rank.md")
    for k, pair in enumerate(zip(blocks(page, "python"), blocks(page, "text"), strict=True))
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_python_examples(here, capsys, name):
    program, printed = PROGRAMS[name]
    Path("example.py").write_text(program, "utf-8")
    runpy.run_path("example.py", run_name="__main__")
    assert capsys.readouterr().out == printed


def test_each_call_that_the_manual_lists_can_be_made_as_it_is_written():
    calls = re.findall(r"^\| `(\w+)(\(.*?\))` \|", (DOCS / "python.md").read_text("utf-8"), re.M)
    calls = {name: text for name, text in calls if name in phaselab.__all__}
    assert set(phaselab.__all__) - calls.keys() == {"Finding", "InputError", "Result", "Run"}
    for name, text in calls.items():
        shown = inspect.signature(eval(f"lambda {text[1:-1]}: None")).parameters.values()
        real = inspect.signature(getattr(phaselab, name)).parameters.values()
        assert [(one.name, one.kind) for one in shown] == [(p.name, p.kind) for p in real][
            : len(shown)
        ]
        for one, other in zip(shown, real, strict=False):
            assert one.default in (one.empty, other.default), name


def test_config_examples(cli):
    np.savez("bench.npz", TM=np.ones((108, 24)))
    for text in *blocks("config.md", "yaml"), *blocks("comparisons.md", "yaml"):
        Path("c.yaml").write_text(text.replace("bench.mat", "bench.npz"), "utf-8")
        assert "left" in cli("sweep", "c.yaml", "--dry-run").stdout


def test_the_tutorial_goes_from_a_method_to_a_paper(cli):
    texts = *blocks("own-method.md", "python"), *blocks("own-method.md", "yaml")
    for name, text in zip(("mine.py", "world.py", "mine.yaml", "world.yaml"), texts, strict=True):
        Path(name).write_text(text)
    output = follow("".join(blocks("own-method.md", "sh")), cli)
    recovered, *tables = blocks("own-method.md", "text")
    printed = [line.split()[:5] for line in output.splitlines()]  # The times come after these.
    assert all(line.split()[:5] in printed for line in recovered.splitlines())
    assert all(table in output for table in tables)
    for name in "paper/success.pdf", "paper/convergence.pdf":
        assert Path(name).read_bytes().startswith(b"%PDF")
    assert "Tuned values" in Path("mine.html").read_text("utf-8")
    assert untimed("again/mine") == untimed("results/mine")


def test_the_tutorial_goes_from_a_penalty_to_a_figure(cli):
    texts = *blocks("own-penalty.md", "python"), *blocks("own-penalty.md", "yaml")
    for name, text in zip(("penalty.py", "loop.py", "penalty.yaml"), texts, strict=True):
        Path(name).write_text(text)
    follow("".join(blocks("own-penalty.md", "sh")), cli)
    assert Path("results/penalty/success.png").exists()
    rows = [*read_csv("results/penalty/trials.csv"), *read_csv("results/loop/trials.csv")]
    easy = [row for row in rows if row["m"] == "60"]
    assert len({row["label"] for row in easy}) == 3
    assert all(row["success"] == "1" for row in easy)


def test_the_page_on_tomography_and_completion(cli):
    for name, text in zip(("counts.csv", "table.csv"), blocks("tomography.md", "csv"), strict=True):
        Path(name).write_text(text)
    output = follow("".join(blocks("tomography.md", "sh")), cli)
    assert output.count("verdict:      fits") == 2 and "warning" not in output
    assert float(read_csv("filled.csv")[0]["2022"]) == pytest.approx(6)


def test_the_commands_for_thresholds(cli):
    shutil.copytree(REFERENCE / "noiseless", "results/reference/noiseless")
    output = follow(blocks("comparisons.md", "sh")[1], cli)
    assert "crosses 0.5" in output and "crosses 0.9, less that of log-det" in output


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("configs/*.yaml")))
def test_each_reference_run_is_of_its_config_and_of_todays_methods(name):
    record = json.loads((REFERENCE / name / "run.json").read_text("utf-8"))
    resolved = load(ROOT / "configs" / f"{name}.yaml").resolved()
    assert record["config"] == json.loads(json.dumps(resolved))


def test_each_picture_of_the_readme_comes_from_a_config_that_it_names():
    pictures = re.findall(r"!\[.*?\]\((.*?)\)", README)
    names = [re.fullmatch(r"results/reference/(\w+)/\w+\.png", path)[1] for path in pictures]
    assert names == ["noiseless", "noisy", "factor_step"]
    assert all(f"phaselab sweep {name}" in README for name in names[2:])


@pytest.mark.parametrize(
    ("page", "name"), [("comparisons.md", "equal_cost"), ("low-rank.md", "conditioning")]
)
def test_a_table_of_costs_is_that_of_the_reference(page, name):
    table = (REFERENCE / name / "table.md").read_text("utf-8").partition("\n\n")[0]
    assert re.sub(" +", " ", re.sub("--+", "---", table)) in (DOCS / page).read_text("utf-8")


def test_the_low_rank_thresholds_are_those_of_the_reference():
    rows = read_csv(REFERENCE / "low_rank/thresholds.csv")
    half = {}
    for row in rows:
        n = re.match(r"n=(\d+)", row["problem"])[1]
        half[row["label"], n] = f"{float(row['half_point']):.0f}"
    page = (DOCS / "low-rank.md").read_text("utf-8")
    assert 84 <= int(half["auto", "16"]) <= 88
    half["auto", "16"] = "84 to 88"  # It lies between grid points, one of them below the unknowns.
    for label in {label for label, _ in half}:
        assert f"| {label} | {' | '.join(half[label, n] for n in ('10', '16', '20'))} |" in page
    labels = "PhaseLiftOff, the paper's penalty", "PhaseLiftOff, Ky Fan's penalty", "PhaseLift"
    words = "from {} measurements with the paper's penalty, {} with Ky Fan's, and {} by PhaseLift"
    assert words.format(*(half[label, "16"] for label in labels)) in README


def test_the_readme_has_the_successes_of_the_factor_step():
    rows = read_csv(REFERENCE / "factor_step/trials.csv")
    won = Counter(row["family"] for row in rows if row["m"] == "72" and row["success"] == "1")
    ours, theirs, alone = won["factor step"], won["the paper's DCA"], won["the fit alone"]
    assert f"recovers {ours} of 100 signals" in README
    assert f"recovers {theirs} and the fit alone {alone}." in README


def test_the_figures_of_the_comparison_are_those_of_the_reference():
    rows = read_csv(ROOT / "results/reference/methods/thresholds.csv")
    stored = {row["label"]: row for row in rows}
    page = (ROOT / "docs/methods.md").read_text("utf-8")
    shown = re.findall(r"^\| ([^|]*) \| (\d+) \| (\d+) to (\d+) \|$", page, re.MULTILINE)
    assert len(shown) == 8
    for label, *figures in shown:
        row = stored[label]
        assert figures == [f"{float(row[key]):.0f}" for key in ("half_point", "low", "high")]


def test_the_readme_counts_the_claims_as_the_report_does():
    report = (ROOT / "results/reference/report.md").read_text("utf-8")
    verdicts = Counter(re.findall(r"^- \*\*(.*?)\*\*", report, re.MULTILINE))
    assert (
        f"Of {verdicts.total()} claims, {verdicts['holds']} hold, "
        f"{verdicts['holds in part']} hold in part and {verdicts['does not hold']} do not"
    ) in README
    worst = re.search(r"at most (\S+ %) off", report)[1]
    assert f"Table 1 agrees with the paper to {worst}" in README


def test_the_readme_repeats_the_manual():
    assert f"with {len(METHODS)} built-in" in README
    baselines = (DOCS / "methods.md").read_text("utf-8").partition("## The baselines")[2]
    assert {name for name in METHODS if f"`{name}`" not in baselines} == {"start_only"}
    counts = re.findall(r"(\d+) of (\d+) (?:wrong answers )?at (?:rank one|low rank)", README)
    assert len(counts) == 2
    for trusted, wrong in counts:
        assert f"| {wrong} | {trusted} |" in (DOCS / "verdict.md").read_text("utf-8")
    ratio = re.search(r"is (\d+) times faster", README)[1]
    assert re.search(
        rf"`trial` .* \| {ratio} \|", (ROOT / "docs/performance.md").read_text("utf-8")
    )


@pytest.mark.parametrize(
    "page", [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
