"""The manual's worked examples run as pasted, and its links lead somewhere."""

import os
import re
import subprocess
import sysconfig
from pathlib import Path

import pytest
from helpers import read_csv

ROOT = Path(__file__).parents[2]


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)[1]


def test_solve_example(here):
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    script = ["bash", "-ec", block("docs/solve.md", "sh")]
    output = subprocess.check_output(script, env=os.environ | {"PATH": path}, text=True)
    verdict = re.search(r"verdict: +(.*)", output)[1]
    assert f"`{verdict}`" in (ROOT / "docs/solve.md").read_text("utf-8")
    assert Path("x.npy").exists()


def test_python_example(capsys):
    exec(block("docs/solve.md", "python"), {})
    assert float(capsys.readouterr().out.split()[-1]) < 1e-20


def test_own_method_example(cli):
    Path("mine.py").write_text(block("docs/methods.md", "python"))
    Path("mine.yaml").write_text(block("docs/methods.md", "yaml"))
    cli("sweep", "mine.yaml")
    rows = read_csv("results/mine/trials.csv")
    assert any(row["success"] == "1" for row in rows if row["label"] == "mine, steps=500")


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
