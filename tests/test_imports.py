"""Chapters use the public interface alone, and the library does not lean on the book's tools."""

import ast
from importlib import import_module
from types import ModuleType

import nbformat
import pytest

from sabrrepro.reproduce import records
from tools.rerun import BOOK

PAPERS = [f"sabrrepro.papers.{name}" for name in records.papers()]
PUBLIC = ["sabrrepro", "sabrrepro.papers", "sabrrepro.reproduce", *PAPERS]


def trespasses(code):
    """Whatever the code takes from beyond the public names, or stores into them."""
    nodes, ours = list(ast.walk(ast.parse(code))), {}
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in filter(lambda alias: alias.name.startswith("sabrrepro"), node.names):
                if alias.name not in PUBLIC:
                    yield alias.name
                ours[alias.asname or alias.name] = import_module(alias.name)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("sabrrepro"):
            module = import_module(node.module)
            for alias in node.names:
                if node.module not in PUBLIC or alias.name not in module.__all__:
                    yield f"{node.module}.{alias.name}"
                ours[alias.asname or alias.name] = getattr(module, alias.name, None)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            owner = ours.get(ast.unparse(node.value))
            hidden = isinstance(owner, ModuleType) and node.attr not in owner.__all__
            if hidden or node.attr.startswith("_"):
                yield ast.unparse(node)
        if isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load):
            root = node
            while isinstance(root, ast.Attribute | ast.Subscript):
                root = root.value
            if ast.unparse(root) in ours:
                yield ast.unparse(node)


@pytest.mark.parametrize("paper", records.papers())
def test_a_chapter_uses_only_public_names_and_changes_none(paper):
    cells = nbformat.read(BOOK / "papers" / f"{paper}.ipynb", 4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert list(trespasses(code)) == []


@pytest.mark.parametrize(
    "line",
    [
        "import sabrrepro.pde.grids",
        "from sabrrepro.pde.grids import np",
        "from sabrrepro import checks",
        "from sabrrepro.papers.kato import survivors",
        "sr.pde.grids",
        "sr.Hagan()._vol",
        "sr.Hagan = None",
        "kato.CASES[7] = None",
    ],
)
def test_the_check_would_notice(line):
    assert list(trespasses(f"import sabrrepro as sr\nfrom sabrrepro.papers import kato\n{line}"))


def test_the_library_imports_neither_the_papers_nor_the_book_s_tools():
    package = BOOK.parent / "sabrrepro"
    for folder in "papers", "reproduce":
        for path in package.rglob("*.py"):
            if path.parent.name != folder:
                nodes = ast.walk(ast.parse(path.read_text("utf-8")))
                lines = [
                    ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)
                ]
                assert not any(f"sabrrepro.{folder}" in line for line in lines), path


def folders_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (f"{origin}{alias.name}".split(".") for alias in node.names)
            yield from (name[1] for name in names if name[0] == "sabrrepro" and name[1:])


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("numerics", set()),
        ("pde", {"numerics"}),
        ("simulation", {"numerics"}),
        ("formulas", {"numerics", "pde"}),
        ("calibration", {"numerics", "pde", "formulas"}),
    ],
)
def test_imports_point_one_way_between_folders(folder, allowed):
    package = BOOK.parent / "sabrrepro"
    folders = {path.parent.name for path in package.glob("*/__init__.py")}
    paths = list((package / folder).rglob("*.py"))
    assert paths
    for path in paths:
        assert set(folders_imported_by(path)) & folders <= {folder, *allowed}, path
