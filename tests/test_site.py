"""The Sphinx extensions, on a small book that is built once."""

import base64
import io
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from PIL import Image
from sphinx.errors import ExtensionError

from tools.from_jupyter import DESCRIPTION, EXPLANATION, card_picture, folded

SETTINGS = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parent.parent / "tools")!r})
extensions = ["myst_nb", "sphinxcontrib.bibtex", "from_jupyter", "with_links"]
nb_execution_mode = "off"
myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
bibtex_bibfiles = ["refs.bib"]
bibtex_cite_id = "{{key}}"
html_theme = "basic"
"""


def png(colour):
    picture = io.BytesIO()
    Image.new("RGB", (2, 2), colour).save(picture, format="png")
    return base64.b64encode(picture.getvalue()).decode()


def prose(text, *tags):
    return new_markdown_cell(text, metadata={"tags": list(tags)})


def write(path, *cells):
    language = {"language_info": {"name": "python"}}
    nbformat.write(new_notebook(cells=list(cells), metadata=language), path)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The front page, the chapter and the build's warnings."""
    root = tmp_path_factory.mktemp("site")
    (root / "book/reference").mkdir(parents=True)
    (root / "conf.py").write_text(SETTINGS)
    (root / "refs.bib").write_text("@misc{known, title = {A title}, year = {2002}}")
    (root / "book/reference/bibliography.md").write_text("# Works\n```{bibliography}\n:all:\n```")
    panels = [
        new_output("display_data", {"image/png": png(colour), "text/plain": "y against x\n  data"})
        for colour in ("red", "blue")
    ]
    write(
        root / "chapter.ipynb",
        prose("# Chapter\n[Known (2002)](book/reference/bibliography.md#known)"),
        prose("[Unknown](book/reference/bibliography.md#unknown) [down](#Table-2:-a-title)"),
        prose("> **Warning.** Take care."),
        prose("## Table 2: a title"),
        new_code_cell("draw()", outputs=panels, metadata={"tags": ["card-2"]}),
        prose("A *caption*.\n\n" + folded(DESCRIPTION, "Two squares."), "caption"),
        new_code_cell("answer", metadata={"tags": ["solution"]}),
        prose(folded(EXPLANATION, "The reason."), "solution"),
        prose("Afterwards."),
    )
    write(
        root / "index.ipynb",
        prose("# Front\n```{toctree}\nchapter\nbook/reference/bibliography\n```"),
        prose("[Its table](chapter.ipynb#table-2)\n\nThe finding.", "card"),
    )
    command = [sys.executable, "-m", "sphinx", "-q", "--no-color", root, root / "_build/html"]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    pages = [(root / f"_build/html/{n}.html").read_text("utf-8") for n in ("index", "chapter")]
    return *pages, re.findall("WARNING: (.*)", built.stderr)


def test_a_citation_links_to_its_entry_and_an_unknown_key_warns(site):
    _, chapter, warnings = site
    assert re.search(r'bibliography.html#known">(<span[^>]*>)?Known \(2002\)', chapter)
    assert warnings == ["refs.bib has no key 'unknown'"]


def test_links_find_a_titled_heading(site):
    front, chapter, _ = site
    assert 'href="chapter.html#table-2-a-title"' in front
    assert re.search('href="#table-2-a-title">(<span[^>]*>)?down', chapter)
    assert 'id="table-2"' in chapter


def test_the_panels_share_one_caption_and_each_has_alt_text(site):
    [figure] = re.findall("<figure.*?</figure>", site[1], re.S)
    assert re.findall('alt="(.*?)"', figure) == ["Two squares.", "Panel 2: y against x"]
    assert "A <em>caption</em>." in figure.partition("<figcaption>")[2]
    assert DESCRIPTION not in site[1]


def test_a_solution_s_code_and_words_fold_together(site):
    [fold] = re.findall("<details.*?</details>", site[1], re.S)
    assert re.search("Show the solution.*answer.*The reason", fold, re.S)
    assert "Afterwards" not in fold


def test_a_quoted_warning_becomes_a_box(site):
    assert re.search(r'admonition warning">\s*<p[^>]*>Warning</p>\s*<p> ?Take care', site[1])


def test_a_card_holds_the_chosen_panel(site):
    assert f'<img alt="Two squares." src="data:image/png;base64,{png("blue")}">' in site[0]


def test_a_card_needs_a_chosen_picture(tmp_path):
    write(tmp_path / "bare.ipynb", prose("# Bare"))
    with pytest.raises(ExtensionError, match="no picture for its card"):
        card_picture(tmp_path / "bare.ipynb")
