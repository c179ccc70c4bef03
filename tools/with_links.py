"""A Sphinx extension that resolves the notebooks' plain Markdown links.

- ``[Hagan et al. (2002)](../reference/bibliography.md#hagan2002)`` cites a key of ``refs.bib``.
- ``[below](#Where-we-differ)`` names a heading as JupyterLab does.
- ``[Table 2](thakoor.ipynb#table-2)`` finds the first heading that names that table or figure
  before its colon, whatever title follows.
"""

import re
from typing import Any
from urllib.parse import unquote

from docutils import nodes
from myst_parser.mdit_to_docutils.base import default_slugify
from sphinx.addnodes import pending_xref
from sphinx.transforms import SphinxTransform
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

BIBLIOGRAPHY = "book/reference/bibliography"


def places(heading: str) -> list[str]:
    """The tables and figures that a heading names before its title."""
    return re.findall(r"(?:Table|Figure) [A-Z]?\.?\d+[a-z]?", heading.partition(":")[0])


class Headings(SphinxTransform):
    """Let links use a heading's short names, and its name in JupyterLab."""

    default_priority = 870  # Before MyST resolves the links within a page.

    def apply(self, **settings: Any) -> None:
        slugs = getattr(self.document, "myst_slugs", {})
        for line, anchor, title in list(slugs.values()):
            for name in map(default_slugify, [title.partition(":")[0], *places(title)]):
                if name not in slugs:
                    slugs[name] = line, anchor, title
                    self._add_anchor(name, self.document.ids[anchor])
        for link in self.document.findall(nodes.reference):
            if link.get("id_link"):
                slug = default_slugify(unquote(link["refuri"][1:]))
                if slug in slugs:
                    link["refuri"] = f"#{slug}"

    def _add_anchor(self, name: str, section: nodes.Element) -> None:
        if name not in self.document.ids:
            section["ids"].append(name)
            self.document.ids[name] = section


class Citations(SphinxPostTransform):
    """Point each citation at its entry, and warn of a key that has none."""

    default_priority = 5  # Before MyST looks for a heading of that name.

    def run(self, **settings: Any) -> None:
        domain: Any = self.env.get_domain("cite")
        anchors = {citation.key: citation.citation_id for citation in domain.citations}
        for link in list(self.document.findall(pending_xref)):
            key = link.get("reftargetid")
            if link["reftarget"] != BIBLIOGRAPHY or not key:
                continue
            if key not in anchors:
                logging.getLogger(__name__).warning("refs.bib has no key %r", key, location=link)
            page, text = link["refdoc"], link.children
            link.replace_self(
                make_refnode(self.app.builder, page, BIBLIOGRAPHY, anchors.get(key), text)
            )


def setup(app: Any) -> dict[str, bool]:
    """Add both steps."""
    app.add_transform(Headings)
    app.add_post_transform(Citations)
    return {"parallel_read_safe": True}
