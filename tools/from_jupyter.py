"""A Sphinx extension that dresses plain Jupyter notebooks for the site.

The stored notebooks hold no MyST, so that they read well in JupyterLab. Cell tags say the rest:

``caption``
    A Markdown cell after a figure: its caption, and then its alt text, folded.
``solution``
    Neighbouring cells that fold together.
``card``
    On a figure's code, the picture that stands for its page (``card-2`` takes the second panel).
    On a Markdown cell, a card with the picture of the first notebook that it links to.
"""

import json
import re
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.errors import ExtensionError

Cell = dict[str, Any]
DESCRIPTION, EXPLANATION = "The picture in words", "Show the explanation"
CALLOUTS = {"Note.": nodes.note, "Important.": nodes.important, "Warning.": nodes.warning}
GROUPS = {
    "solution": ('<details class="solution"><summary>Show the solution</summary>', "</details>"),
    "card": ('<div class="cards">', "</div>"),
}


def folded(label: str, text: str) -> str:
    """Markdown that JupyterLab shows folded under a label."""
    return f"<details><summary>{label}</summary>\n\n{text}\n\n</details>"


def unfolded(label: str, source: str) -> tuple[str, str]:
    """The Markdown before a closing fold with this label, and that inside it."""
    before, _, inside = source.partition(f"<details><summary>{label}</summary>")
    return before.strip(), inside.strip().removesuffix("</details>").strip()


def caption_and_alt(cell: Cell) -> tuple[str, str]:
    """The two parts of a caption's cell."""
    caption, alt = unfolded(DESCRIPTION, _prose(cell))
    return caption, " ".join(alt.split())


def tags(cell: Cell) -> list[str]:
    """A cell's tags."""
    return cell["metadata"].get("tags", [])


def pictures(cell: Cell) -> list[dict[str, Any]]:
    """The data of a cell's outputs that are pictures."""
    found = (output.get("data", {}) for output in cell.get("outputs", []))
    return [data for data in found if "image/png" in data]


def card_picture(path: Path) -> str:
    """The stored picture that a notebook has tagged for its card, as an HTML image."""
    cells = json.loads(path.read_text("utf-8"))["cells"]
    for index, cell in enumerate(cells):
        for panel, data in enumerate(pictures(cell), start=1):
            if {"card", f"card-{panel}"} & set(tags(cell)):
                alt = caption_and_alt(_caption_of(cells, index, path))[1]
                png = "".join("".join(data["image/png"]).split())
                return f'<img alt="{escape(alt)}" src="data:image/png;base64,{png}">'
    raise ExtensionError(f"{path} has no picture for its card: tag a figure's code with 'card'")


def _prose(cell: Cell) -> str:
    """A Markdown cell's text, without the fold that hides a solution in JupyterLab."""
    return "\n\n".join(filter(None, unfolded(EXPLANATION, "".join(cell["source"]))))


def _caption_of(cells: list[Cell], index: int, path: Path) -> Cell:
    following = cells[index + 1 : index + 2]
    if not (following and "caption" in tags(following[0]) and all(caption_and_alt(following[0]))):
        raise ExtensionError(f"{path}: the figure in cell {index + 1} needs a caption and alt text")
    return following[0]


def _card(app: Any, path: Path, text: str) -> str:
    link = re.search(r"\]\(([^)#]+\.ipynb)", text)
    if link is None:
        raise ExtensionError(f"{path}: a card must link to a notebook, got {text!r}")
    chapter = path.parent / link[1]
    app.env.note_dependency(str(chapter))
    title, _, rest = text.partition("\n\n")
    return "\n\n".join(["<div>", title, card_picture(chapter), rest, "</div>"])


def _group(cell: Cell) -> str | None:
    if "solution" in tags(cell):
        return "solution"
    return "card" if cell["cell_type"] == "markdown" and "card" in tags(cell) else None


def _markdown(source: str, name: str) -> Cell:
    return {"cell_type": "markdown", "id": name, "metadata": {}, "source": source}


def _rewrite(app: Any, page: str, source: list[str]) -> None:
    """Turn the tags into markup, in the text that Sphinx parses. The download is untouched."""
    path = Path(app.env.doc2path(page))
    if path.suffix != ".ipynb":
        return
    notebook = json.loads(source[0])
    cells = notebook["cells"]
    for index, cell in enumerate(cells):
        if "caption" in tags(cell):
            if not (index and pictures(cells[index - 1])):
                raise ExtensionError(f"{path}: the caption in cell {index + 1} follows no figure")
            caption, alt = caption_and_alt(_caption_of(cells, index - 1, path))
            cells[index - 1]["metadata"]["alt"] = alt
            cell["source"] = f":::figure-caption\n\n{caption}\n:::"
        elif cell["cell_type"] == "markdown":
            text = _prose(cell)
            cell["source"] = _card(app, path, text) if _group(cell) == "card" else text
    notebook["cells"] = []
    for index, (name, group) in enumerate(groupby(cells, _group)):
        members = list(group)
        if name:
            start, end = GROUPS[name]
            members = [_markdown(start, f"start-{index}"), *members, _markdown(end, f"end-{index}")]
        notebook["cells"] += members
    source[0] = json.dumps(notebook)


def _make_figures(app: Any, tree: nodes.document) -> None:
    """Put a cell's pictures and the caption that follows them in one figure."""
    for text in list(tree.findall(nodes.container)):
        if "figure-caption" not in text["classes"]:
            continue
        cell = text.parent[text.parent.index(text) - 1]
        outputs = [output for output in cell[-1].children if output.next_node(nodes.image)]
        panels = nodes.container(classes=["panels"])
        figure = nodes.figure("", panels, nodes.caption("", "", *text[0].children))
        if text[1:]:
            figure += nodes.legend("", *text[1:])
        tree.set_id(figure)
        cell[-1].insert(cell[-1].index(outputs[0]), figure)
        for number, output in enumerate(outputs, start=1):
            image = output.next_node(nodes.image)
            image.attributes.pop("width", None)  # The style sheet sizes it.
            image["alt"] = cell["cell_metadata"]["alt"] if number == 1 else _panel(output, number)
            cell[-1].remove(output)
            panels += output
        text.parent.remove(text)


def _panel(output: nodes.Element, number: int) -> str:
    """The first picture's alt text describes them all. A later one has its title and axes."""
    digest = output.next_node(nodes.literal_block)
    heading = digest.astext().partition("\n")[0] if digest else "described with the first"
    return f"Panel {number}: " + re.sub(r"[$\\]", "", heading)


def _make_callouts(app: Any, tree: nodes.document) -> None:
    """A quotation that opens with ``**Warning.**`` or the like becomes a box of that kind."""
    for quotation in list(tree.findall(nodes.block_quote)):
        word = quotation.next_node(nodes.strong)
        if word and word.astext() in CALLOUTS and quotation.astext().startswith(word.astext()):
            word.parent.remove(word)
            quotation.replace_self(CALLOUTS[word.astext()]("", *quotation.children))


def setup(app: Any) -> dict[str, bool]:
    """Work on each page as it is read."""
    app.connect("source-read", _rewrite)
    app.connect("doctree-read", _make_figures)
    app.connect("doctree-read", _make_callouts)
    return {"parallel_read_safe": True}
