"""A run's folder is enough to go on with it elsewhere, and its page is safe to open."""

import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

from helpers import untimed

import phaselab

LABEL = "<script>alert(1)</script> & $x"
MINE = """
import pathlib
from helping import size

pathlib.Path({marker!r}).touch()

def guess(A, b, rng, scale=1):
    return scale * size(b) * rng.normal(size=A.shape[1])
"""
CONFIG = f"""# A comment that the folder keeps.
trials: 2
tuning_trials: 1
problem: {{n: 3, m: 12}}
methods: [{{method: "mine:guess", label: "{LABEL}", scale: {{tune: [0.5, 1]}}}}]
"""


def tags_of(page):
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    return tags


def test_a_moved_folder_is_extended_repeated_and_shown_without_running_its_code(cli, here):
    marker = here / "code was run"
    Path("project").mkdir()
    Path("project/mine.py").write_text(MINE.format(marker=str(marker)))
    Path("project/helping.py").write_text("def size(b):\n    return b.mean() ** 0.5\n")
    Path("project/private.py").write_text("password = 1\n")
    Path("project/run.yaml").write_text(CONFIG)
    cli("sweep", "project/run.yaml")
    rows = untimed("results/run")
    shutil.move("results/run", "referee")
    shutil.rmtree("project")
    assert sorted(file.name for file in Path("referee").rglob("*.py")) == ["helping.py", "mine.py"]
    assert Path("referee/config.yaml").read_text() == CONFIG

    marker.unlink()
    cli("table", "referee")
    cli("report", "referee", "-o", "page.html")
    phaselab.load("referee")
    assert not marker.exists()
    page = Path("page.html").read_text("utf-8")
    tags = tags_of(page)
    assert "script" not in dict(tags) and "&lt;script&gt;alert(1)" in page
    links = [value for _, one in tags for key, value in one.items() if key in ("src", "href")]
    assert all(link.startswith(("data:image/png", "#")) for link in links)
    assert {"Figures", "Tuned values", "Config", "Versions"} <= set(re.findall(">(.*?)</h2", page))

    cli("sweep", "referee", "--out", "again")
    assert untimed("again/run") == rows
    assert rows[0]["rel_mse"][:5] in cli("replay", "referee").stdout
    cli("sweep", "referee", "--trials", 3)
    assert untimed("referee")[:2] == rows and len(untimed("referee")) == 3

    next(Path("referee").rglob("helping.py")).unlink()
    assert "helping.py is missing" in cli("sweep", "referee", "--trials", 4, code=2).stderr
    assert len(untimed("referee")) == 3
