"""A figure's data as a few lines of text, which change if anything drawn moves.

nbval ignores images, but compares this text. Data are rounded to about four digits, so that
the processor's rounding does not show, and timings are left out.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import filterfalse
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import (
    Collection,
    LineCollection,
    PathCollection,
    PolyCollection,
    QuadMesh,
)
from matplotlib.colors import LogNorm, SymLogNorm
from matplotlib.container import BarContainer
from matplotlib.image import AxesImage
from matplotlib.legend import Legend
from matplotlib.lines import AxLine, Line2D
from matplotlib.patches import Patch, Polygon, Rectangle, StepPatch
from matplotlib.quiver import Barbs, Quiver
from numpy.typing import ArrayLike

from sabrrepro.numerics.compiled import Floats

TIME = "CPU time (s)"  #: The label of a time axis, whose values stay out of the digest.
# Data are rounded at this odd fraction, so that no round number sits where noise could tip it.
ROUNDING_POINT = 0.4142
UNCHECKED = "not checked:"


def digest(panel: Axes) -> Iterator[str]:
    """A line for the panel, and one for each thing drawn on it, its insets or its twins."""
    if not (panel.get_xlabel() and panel.get_ylabel()):
        raise ValueError("every axis needs a label: use ax.set(xlabel=..., ylabel=...)")
    for artist in filterfalse(_is_checked, [*panel.collections, *panel.patches, *panel.images]):
        raise ValueError(
            f"a figure cannot check a {type(artist).__name__}: draw with plot, errorbar, "
            "fill_between, axvspan, axhspan, scatter, bar, hist, pcolormesh, imshow or text"
        )
    for ax in panel, *twins(panel):
        yield from _axes(ax)


def twins(panel: Axes) -> list[Axes]:
    """The axes that ``twinx`` or ``twiny`` laid over a panel."""
    sharing = panel.get_shared_x_axes().get_siblings(panel)
    sharing += panel.get_shared_y_axes().get_siblings(panel)
    place = panel.get_subplotspec()
    others = (ax for ax in panel.figure.axes if ax is not panel and ax in sharing)
    return [ax for ax in others if ax.get_subplotspec() == place]


def unchecked(artists: Iterable[Artist]) -> list[str]:
    """A line for each thing whose data the digest misses."""
    return [f"  {UNCHECKED} {type(artist).__name__}" for artist in artists]


def _is_checked(artist: Artist) -> bool:
    if isinstance(artist, QuadMesh | PathCollection | LineCollection | PolyCollection):
        return not isinstance(artist, Quiver | Barbs)
    return type(artist) in (Rectangle, Polygon, StepPatch, AxesImage, Legend)


def _axes(ax: Axes) -> Iterator[str]:
    title = ax.get_title("left") or ax.get_title()
    yield f"{title} {ax.get_ylabel()} against {ax.get_xlabel()}".strip()
    others = *ax.collections, *ax.patches, *ax.images, *ax.artists, *ax.tables
    yield from unchecked(filterfalse(_is_checked, others))
    for line in ax.lines:
        yield f"  {_name(ax, line, 'curve')}: {_line(ax, line)}"
    for collection in filter(_is_checked, ax.collections):
        yield f"  {_collection(ax, collection)}"
    yield from _patches(ax)
    for image in filter(_is_checked, ax.images):
        corners = np.reshape(image.get_extent(), (2, 2)).T
        yield f"  heat map: {_points(ax, corners)}{_colours(image)}"
    for text in ax.texts:
        place = getattr(text, "xy", text.get_position())  # What an annotation points at.
        point = [ax.convert_xunits(place[0]), ax.convert_yunits(place[1])]
        yield f"  text {text.get_text()!r}: {_points(ax, point)}"
    for inset in ax.child_axes:
        if isinstance(inset, Axes) and not hasattr(inset, "_colorbar"):
            yield from _axes(inset)


def _line(ax: Axes, line: Line2D) -> str:
    if not isinstance(line, AxLine):
        return _points(ax, line.get_xydata())
    if (slope := line.get_slope()) is None:
        return _points(ax, np.array([line.get_xy1(), line.get_xy2()]))
    return f"{_points(ax, np.array(line.get_xy1()))}, slope {_rounded(slope)}"


def _collection(ax: Axes, drawn: Collection) -> str:
    if isinstance(drawn, QuadMesh):
        kind, data = "heat map", _points(ax, drawn.get_coordinates())
    elif isinstance(drawn, PathCollection):
        kind = "scatter"
        data = f"{_points(ax, drawn.get_offsets())}, size {_rounded(drawn.get_sizes())}"
    elif isinstance(drawn, LineCollection):
        kind, data = "strokes", _points(ax, _vertices(drawn)) + _lengths(ax, drawn)
    else:
        kind, data = "band", _points(ax, _vertices(drawn))
        if np.any(drawn.get_offsets()):
            data += f", repeated at {_points(ax, drawn.get_offsets())}"
    return f"{_name(ax, drawn, kind)}: {data}{_colours(drawn)}"


def _vertices(drawn: Collection) -> Floats:
    return np.concatenate([np.empty((0, 2)), *(path.vertices for path in drawn.get_paths())])


def _lengths(ax: Axes, strokes: LineCollection) -> str:
    """An error bar may be too short to show in the rounded places of its ends."""
    outlines = [np.asarray(path.vertices) for path in strokes.get_paths()]
    spans = np.reshape([np.ptp(each, axis=0) for each in outlines if len(each)], (-1, 2))
    untimed = [not _is_timed(ax.xaxis), not _is_timed(ax.yaxis)]
    return f", length {_rounded(spans[:, untimed])}"


def _patches(ax: Axes) -> Iterator[str]:
    """A line for each set of bars, and one for each shape that stands alone."""
    sets = [each for each in ax.containers if isinstance(each, BarContainer) and each.patches]
    for bars in sets:
        yield f"  {_name(ax, bars.patches[0], 'bars')}: {_outlines(ax, bars.patches)}"
    in_sets = {bar for bars in sets for bar in bars}
    for patch in filter(_is_checked, ax.patches):
        if patch not in in_sets:
            yield f"  {_name(ax, patch, 'area')}: {_outlines(ax, [patch])}"


def _outlines(ax: Axes, patches: Sequence[Patch]) -> str:
    corners = [each.get_patch_transform().transform(each.get_path().vertices) for each in patches]
    return _points(ax, np.concatenate(corners))


def _colours(drawn: Any) -> str:
    """The values that the colours stand for, if they vary."""
    values = drawn.get_array()
    if values is None:
        chosen = drawn.get_facecolor()
        return f", colour {_rounded(chosen)}" if len(chosen) > 1 else ""
    bar = drawn.colorbar
    label = (bar.ax.get_ylabel() or bar.ax.get_xlabel()) if bar else ""
    if label == TIME:
        return ", colour timed"
    summary = _rounded(values, logarithmic=isinstance(drawn.norm, LogNorm))
    if isinstance(drawn.norm, SymLogNorm):
        summary += f", shade {_rounded(drawn.norm(values.ravel()))}"
    return f", {label or 'colour'} {'×'.join(map(str, values.shape))} values {summary}"


def _name(ax: Axes, artist: Artist, kind: str) -> str:
    """An artist's label, or that of the error bars or bars that it is part of, or its kind."""
    owners: list[Any] = [artist, *(each for each in ax.containers if artist in each.get_children())]
    labels = (str(owner.get_label() or "_") for owner in owners)
    return next((label for label in labels if not label.startswith("_")), kind)


def _points(ax: Axes, points: ArrayLike) -> str:
    x, y = _floats(points).reshape(-1, 2).T
    return f"{x.size} points, x {_along(ax.xaxis, x)}, y {_along(ax.yaxis, y)}"


def _along(axis: Axis, values: Floats) -> str:
    if _is_timed(axis):
        return "timed"
    if axis.get_scale() in ("linear", "log"):
        return _rounded(values, logarithmic=axis.get_scale() == "log")
    return f"{axis.get_scale()} {_rounded(axis.get_transform().transform(values))}"


def _is_timed(axis: Axis) -> bool:
    """Whether the axis shows timings. A twin or an inset goes by the axis that it shares."""
    ax, is_x = axis.axes, axis is axis.axes.xaxis
    sharing = (ax.get_shared_x_axes() if is_x else ax.get_shared_y_axes()).get_siblings(ax)
    return any((each.get_xlabel() if is_x else each.get_ylabel()) == TIME for each in sharing)


def _floats(data: ArrayLike) -> Floats:
    return np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)


def _rounded(data: ArrayLike, *, logarithmic: bool = False) -> str:
    """The range and a hash of the rounded data."""
    values = _floats(data).ravel()
    if logarithmic:
        values = np.log10(np.where(values > 0, values, np.nan))
    finite = np.isfinite(values)
    largest = abs(values[finite]).max(initial=0.0) or 1.0
    unit = 1e-3 if logarithmic else 10.0 ** (math.floor(math.log10(largest) + 0.01) - 4)
    units = np.floor(values[finite] / unit + ROUNDING_POINT).astype("<i8")
    code = hashlib.sha256(units.tobytes() + finite.tobytes()).hexdigest()[:8]
    ends = [f"{end * unit:.5g}" for end in (units.min(), units.max())] if units.size else ["none"]
    return f"{'log ' * logarithmic}{' to '.join(ends)} #{code}"
