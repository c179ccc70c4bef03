"""Printed and regenerated values side by side, with verdicts that are checked as they are shown."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sabrrepro import checks
from sabrrepro.numerics.compiled import Floats
from sabrrepro.reproduce import records
from sabrrepro.reproduce.records import DIFFERS, MATCH, QUOTED, WITHIN_NOISE, PrintedTable, Record
from sabrrepro.reproduce.tables import Group, Markdown, Table, as_row, text

MARKS = {MATCH: "✓", WITHIN_NOISE: "≈", DIFFERS: "≠", QUOTED: ""}
Rows = Mapping[str, Any] | Iterable[Any]


class VerdictError(AssertionError):
    """A stored verdict does not hold for the regenerated value."""


class Paper:
    """The printed results of one paper, such as ``Paper("le_floch_kennedy")``."""

    def __init__(self, name: str) -> None:
        checks.choice("name", name, records.papers())
        self._name = name
        self._tables = records.load(name)

    def __repr__(self) -> str:
        return f"Paper({self._name!r})"

    def compare(self, key: str, ours: Rows, beside: Mapping[str, Rows] | None = None) -> Table:
        """Show our values next to a printed table, and raise unless every verdict holds.

        Parameters
        ----------
        key
            The table's name in the paper's records, such as ``"table_b1"``.
        ours
            A row of values for each printed row: in order, or by label. A row may stop short of
            columns that are only quoted, and holds None where nothing is printed.
        beside
            Further sets of rows, by heading, to show but not to judge.

        Raises
        ------
        AssertionError
            Naming each cell whose verdict does not hold.
        """
        printed = self._table(key)
        values = {"ours": _aligned(printed, ours)}
        objections = [
            f"{record.row}, {record.column}: the verdict is {record.verdict!r}, but {objection}"
            for row, found in zip(printed.rows.values(), values["ours"], strict=True)
            for record, value in zip(row, found, strict=True)
            if record and (objection := record.objection(value))
        ]
        if objections:
            raise VerdictError("\n".join([f"{printed.place}:", *objections]))
        values |= {heading: _aligned(printed, rows) for heading, rows in (beside or {}).items()}
        reasons = list(dict.fromkeys(each.reason for each in printed.records() if each.reason))
        return Table(
            row_heading=printed.row_heading,
            rows=list(printed.rows),
            groups=[_group(printed, n, values, reasons) for n in range(len(printed.columns))],
            notes=_notes(printed, reasons),
            anchor=f"{self._name}-{key}",
        )

    def quoted(self, key: str, column: str) -> Floats:
        """A column that the paper took from another source. Judged values are never handed out."""
        column_records = [each for each in self._table(key).records() if each.column == column]
        if not column_records or any(each.verdict != QUOTED for each in column_records):
            raise ValueError(f"column must be one that {key} only quotes, got {column!r}")
        return np.array([float(each.printed.partition(" ± ")[0]) for each in column_records])

    def tally(self) -> Table:
        """How many printed results have each verdict, by their place in the paper."""
        counts: dict[str, Counter[str]] = {}
        for printed in self._tables.values():
            verdicts = (record.verdict for record in printed.records())
            counts.setdefault(printed.place, Counter()).update(verdicts)
        counts["All"] = sum(counts.values(), Counter())
        groups = [
            Group("", {verdict: [str(count[verdict] or "") for count in counts.values()]})
            for verdict in MARKS
            if counts["All"][verdict]
        ]
        return Table(row_heading="Printed results", rows=list(counts), groups=groups)

    def misprints(self) -> Markdown:
        """The paper's misprints, each with its correction."""
        return Markdown(["Where", "Printed", "Should be"], records.about(self._name).misprints)

    def _table(self, key: str) -> PrintedTable:
        checks.choice("key", key, self._tables)
        return self._tables[key]


def _aligned(printed: PrintedTable, ours: Rows) -> list[list[Any]]:
    """Our values in the printed table's shape."""
    if isinstance(ours, Mapping):
        if set(ours) != set(printed.rows):
            raise ValueError(f"{printed.place} has the rows {list(printed.rows)}, got {list(ours)}")
        ours = [ours[label] for label in printed.rows]
    rows, width = [as_row(values) for values in ours], len(printed.columns)
    if len(rows) != len(printed.rows) or max(map(len, rows)) > width:
        raise ValueError(f"{printed.place} needs {len(printed.rows)} rows of {printed.columns}")
    return [row + [None] * (width - len(row)) for row in rows]


def _group(
    printed: PrintedTable, index: int, values: Mapping[str, list[list[Any]]], reasons: list[str]
) -> Group:
    """One printed column, with our values and their marks beside it."""
    cells = [row[index] for row in printed.rows.values()]
    columns = {"paper": [cell.printed.removeprefix("=") if cell else "" for cell in cells]}
    for heading, rows in values.items():
        columns[heading] = [
            _shown(row[index], cell) if cell else "" for cell, row in zip(cells, rows, strict=True)
        ]
        if heading == "ours":
            columns[""] = [_mark(cell, reasons) if cell else "" for cell in cells]
    return Group(
        printed.columns[index], {name: each for name, each in columns.items() if any(each)}
    )


def _mark(record: Record, reasons: list[str]) -> str:
    note = f" ({reasons.index(record.reason) + 1})" if record.reason else ""
    return MARKS[record.verdict] + note


def _shown(value: Any, record: Record) -> str:
    """Our value, or the bound that is pinned in its place because it is at rounding level."""
    if record.pinned.startswith("<") and value is not None and records.agrees(record.pinned, value):
        return record.pinned
    return text(value, _format(record))


def _format(record: Record) -> str:
    """The printed digits, less any that are at rounding level and so vary between processors."""
    if record.tolerance is not None:
        return f".{math.floor(-math.log10(record.tolerance)) - 2}f"
    model = (record.pinned or record.printed).partition(" ± ")[0]
    mantissa, exponent, _ = model.partition("e")
    coarse = model.startswith("<") or model.isdigit()  # Then one more digit shows how near it is.
    decimals = len(mantissa.partition(".")[2]) + coarse
    return f".{decimals}{exponent or 'f'}"


def _notes(printed: PrintedTable, reasons: list[str]) -> list[str]:
    counts = Counter(record.verdict for record in printed.records())
    tally = ", ".join(
        f"{counts[verdict]} × {verdict}" + (f" ({mark})" if mark else "")
        for verdict, mark in MARKS.items()
        if counts[verdict]
    )
    summary = [f"{printed.place}: {tally}."]
    if printed.tolerance is not None:
        summary.append(f"A match is within {printed.tolerance:g} of the printed value.")
    numbered = [f"({n}) {reason}" for n, reason in enumerate(reasons, start=1)]
    return [" ".join([*summary, printed.convention]).strip(), *numbered]
