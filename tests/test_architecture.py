"""The package has the shape that CONTRIBUTING.md draws."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

from phaselab.operators.base import Operator

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "phaselab"
DRAWING = re.search(r"```text\nphaselab/\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.S)
LAYERS = re.findall(r"^  (\w+)(?:/|\.py) ", DRAWING[1], re.M)  # From the top down.


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


TREES = {module_name(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
INSIDE = {
    name: tree for name, tree in TREES.items() if name not in ("phaselab", "phaselab.__main__")
}


def imported(tree):
    """The modules of the package that a module imports, at its top or inside a function."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                name = submodule if submodule in TREES else node.module
                if name in INSIDE:
                    yield name


def layer(module):
    return module.split(".")[1]


def test_the_drawing_names_every_layer():
    assert sorted(LAYERS) == sorted({layer(name) for name in INSIDE})


def test_imports_only_go_down():
    upward = [
        (name, other)
        for name, tree in INSIDE.items()
        for other in imported(tree)
        if LAYERS.index(layer(other)) < LAYERS.index(layer(name))
    ]
    assert upward == []


def test_no_modules_import_each_other():
    graph = {name: set(imported(tree)) - {name} for name, tree in INSIDE.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(INSIDE)


def test_operators_are_asked_and_not_inspected():
    def family(kind):
        return {kind.__name__}.union(*map(family, kind.__subclasses__()))

    kinds = "|".join(family(Operator) - {"Operator", "Instrument"})
    inspects = re.compile(rf"isinstance\(.*\b({kinds})\b|(hasattr|vars)\((\w+\.)*(A|instrument)\b")
    found = [
        name
        for name, tree in INSIDE.items()
        if layer(name) != "operators" and inspects.search(ast.unparse(tree))
    ]
    assert found == []


def test_the_folders_of_the_tests_are_those_of_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == []


def test_no_operator_has_many_public_methods():
    most = 22
    for name, tree in INSIDE.items():
        for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
            methods = [one.name for one in kind.body if isinstance(one, ast.FunctionDef)]
            public = [one for one in methods if not one.startswith("_")]
            assert layer(name) != "operators" or len(public) <= most, kind.name
