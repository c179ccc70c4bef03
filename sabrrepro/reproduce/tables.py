"""Tables whose text and HTML forms show the same rounded strings, so that nbval checks both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import numpy as np

from sabrrepro.reproduce.timing import Seconds

PAGE_WIDTH = 96  # Characters. Column groups that do not fit go into a further block.


class Group(NamedTuple):
    """Columns under one heading: each has a subheading and a string for each row."""

    heading: str
    columns: Mapping[str, Sequence[str]]

    def widths(self) -> list[int]:
        widths = [max(map(len, [name, *cells])) for name, cells in self.columns.items()]
        widths[0] += max(len(self.heading) - sum(widths) - 2 * (len(widths) - 1), 0)
        return widths


@dataclass(frozen=True, kw_only=True, repr=False)
class Table:
    """A table to display as the last line of a notebook cell."""

    row_heading: str
    rows: Sequence[str]
    groups: Sequence[Group]
    notes: Sequence[str] = field(default_factory=list)
    anchor: str = ""

    def __repr__(self) -> str:
        return "\n\n".join([*map(self._text, self._blocks()), *self.notes])

    def _repr_html_(self) -> str:
        anchor = f' id="{self.anchor}"' if self.anchor else ""
        notes = [f"<p>{escape(note)}</p>" for note in self.notes]
        body = "\n".join([*map(self._html, self._blocks()), *notes])
        return f'<div class="results"{anchor}>\n{body}\n</div>'

    def _label_width(self) -> int:
        return max(map(len, [self.row_heading, *self.rows]))

    def _blocks(self) -> list[list[Group]]:
        blocks: list[list[Group]] = []
        room = 0
        for group in self.groups:
            width = sum(group.widths()) + 2 * len(group.columns)
            if width > room:
                blocks.append([])
                room = PAGE_WIDTH - self._label_width()
            blocks[-1].append(group)
            room -= width
        return blocks

    def _text(self, block: list[Group]) -> str:
        lines = [[label.ljust(self._label_width())] for label in ("", self.row_heading, *self.rows)]
        for group in block:
            widths = group.widths()
            lines[0].append(group.heading.center(sum(widths) + 2 * (len(widths) - 1)))
            for (name, cells), width in zip(group.columns.items(), widths, strict=True):
                for line, cell in zip(lines[1:], [name, *cells], strict=True):
                    line.append(cell.rjust(width))
        return "\n".join("  ".join(line).rstrip() for line in lines).lstrip("\n")

    def _html(self, block: list[Group]) -> str:
        lines = ["<thead>"]
        if any(group.heading for group in block):
            spans = (f'<th colspan="{len(g.columns)}">{escape(g.heading)}</th>' for g in block)
            lines.append(f"<tr><td></td>{''.join(spans)}</tr>")
        names = [self.row_heading, *(name for group in block for name in group.columns)]
        lines.append(f"<tr>{''.join(f'<th>{escape(name)}</th>' for name in names)}</tr></thead>")
        for index, row in enumerate(self.rows):
            cells = (cells[index] for group in block for cells in group.columns.values())
            lines.append(f"<tr><th>{escape(row)}</th>{''.join(map(_html_cell, cells))}</tr>")
        return "\n".join(["<table>", *lines, "</table>"])


@dataclass(frozen=True, repr=False)
class Markdown:
    """A table of prose, whose cells may hold mathematics and links."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __repr__(self) -> str:
        return f"<A table of {len(self.rows)} rows>"

    def _repr_markdown_(self) -> str:
        lines = self.columns, ["---"] * len(self.columns), *self.rows
        return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def table(columns: Sequence[str], rows: Mapping[Any, Any], formats: str | Sequence[str]) -> Table:
    """A table of our own results.

    Parameters
    ----------
    columns
        The headings, starting with that of the row labels.
    rows
        The value, or the values, for each row label.
    formats
        A format such as ``".4f"``, or one for each column. Ask for significant digits only.
    """
    specs = [formats] * (len(columns) - 1) if isinstance(formats, str) else formats
    cells = [
        [text(value, spec) for value, spec in zip(as_row(values), specs, strict=True)]
        for values in rows.values()
    ]
    by_column = zip(columns[1:], zip(*cells, strict=True), strict=True)
    groups = [Group("", {name: column}) for name, column in by_column]
    return Table(row_heading=columns[0], rows=list(map(str, rows)), groups=groups)


def as_row(values: Any) -> list[Any]:
    """A row's values, where a row of one column may be a bare value."""
    return list(values) if isinstance(values, list | tuple | np.ndarray) else [values]


def text(value: Any, spec: str) -> str:
    """One cell. A number never prints as a negative zero, which rounding noise could flip."""
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str | Seconds | int | np.integer):
        return str(value)
    if isinstance(value, tuple):
        return f"{text(value[0], spec)} ± {_error_text(value[1], spec)}"
    return format(value, f"z{spec}")


def _error_text(error: float, spec: str) -> str:
    """A standard error in its value's notation, with at least one digit that is not zero."""
    if spec.endswith("e"):
        return format(error, ".0e")
    if error == 0 or float(format(error, spec)) != 0:
        return format(error, spec)
    return np.format_float_positional(error, precision=1, fractional=False)


def _html_cell(cell: str) -> str:
    mark = ' class="differs"' if cell.startswith("≠") else ""
    return f"<td{mark}>{escape(cell)}</td>"
