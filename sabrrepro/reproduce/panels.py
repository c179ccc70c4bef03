"""A picture for each panel of a figure, so that a page can wrap them and none has to shrink."""

import io
from collections.abc import Iterator
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from PIL import Image

from sabrrepro.reproduce.digests import twins

WIDTH, HEIGHT = 4.2, 3.1  # Inches. On a phone, ten points then come to about twelve pixels.
DOTS_PER_INCH = 180
LEGEND_COLUMNS = 4
Entries = list[tuple[Any, str]]  # A legend's handles, each with its label.


def strays(canvas: Figure, panels: list[Axes]) -> list[Artist]:
    """What is drawn on the figure and belongs to no one panel, so that it cannot be split."""
    members = [ax for panel in panels for ax in (panel, *twins(panel))]
    members += [bar for ax in members for bar in _colour_bars(ax)]
    axes = [ax for ax in canvas.axes if members.count(ax) != 1]
    return [*axes, *canvas.artists, *canvas.images, *canvas.lines, *canvas.patches, *canvas.texts]


def whole_picture(canvas: Figure, panels: list[Axes]) -> bytes:
    """One PNG of a figure that cannot be split."""
    for panel in panels:
        if panel.get_legend_handles_labels()[0] and not (panel.get_legend() or canvas.legends):
            panel.legend()
    return _png(canvas)


def pictures(canvas: Figure, panels: list[Axes]) -> Iterator[bytes]:
    """A PNG of each panel, with its twins, its colour bar and its legend."""
    families = [[panel, *twins(panel)] for panel in panels]
    legends = _take_legends(canvas, families)
    for family in families:
        family += [bar for ax in family for bar in _colour_bars(ax)]
    whole = canvas.add_gridspec(1, 1)[0]
    for ax in canvas.axes:
        if ax.get_subplotspec() is not None:
            ax.set_subplotspec(whole)
    for panel in panels:
        _wrap_headings(panel)
    for family, entries in zip(families, legends, strict=True):
        for ax in canvas.axes:
            ax.set(visible=ax in family, in_layout=ax in family)
        canvas.set_size_inches(WIDTH, HEIGHT)
        if entries:
            legend = _legend_below(canvas, entries)
            canvas.set_figheight(HEIGHT + legend.get_window_extent().height / canvas.dpi)
        yield _png(canvas)
        canvas.legends.clear()


def _colour_bars(ax: Any) -> list[Axes]:
    """Matplotlib has no public list of the colour bars that took their room from an axes."""
    return ax._colorbars


def _take_legends(canvas: Figure, families: list[list[Axes]]) -> list[Entries]:
    """The entries to put under each panel. A legend of the whole figure is dealt out to them."""
    labelled = [
        [entry for ax in family for entry in zip(*ax.get_legend_handles_labels(), strict=True)]
        for family in families
    ]
    legends: list[Entries] = [
        [] if any(ax.get_legend() for ax in family) else entries
        for family, entries in zip(families, labelled, strict=True)
    ]
    known = {label for entries in labelled for _, label in entries}
    for legend in canvas.legends:
        labels = [text.get_text() for text in legend.get_texts()]
        entries = zip(legend.legend_handles, labels, strict=True)
        legends[-1] += [(handle, label) for handle, label in entries if label not in known]
    canvas.legends.clear()
    return legends


def _wrap_headings(panel: Axes) -> None:
    """Break a title or an axis's label that would run off, unless that might split a formula."""
    titles = [each for each in panel.get_children() if isinstance(each, Text)]
    for text in *titles, panel.xaxis.label, panel.yaxis.label:
        formulas = text.get_text().split("$")[1::2]
        if text not in panel.texts and " " not in "".join(formulas):
            text.set_wrap(True)


def _legend_below(canvas: Figure, entries: Entries) -> Legend:
    """A legend in as many columns as fit."""
    handles, labels = zip(*entries, strict=True)
    for columns in range(LEGEND_COLUMNS, 0, -1):
        canvas.legends.clear()
        legend = canvas.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False
        )
        if legend.get_window_extent().width < 0.98 * canvas.bbox.width:
            break
    return legend


def _png(canvas: Figure) -> bytes:
    """The picture in 256 colours, which takes well under half the space."""
    full, small = io.BytesIO(), io.BytesIO()
    canvas.savefig(full, format="png", dpi=DOTS_PER_INCH, pil_kwargs={"compress_level": 0})
    picture = Image.open(full).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    picture.save(small, format="png")
    return small.getvalue()
