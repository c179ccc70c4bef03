"""The papers' printed results, read from ``printed/*.toml``, and the rules that judge them.

``book/reference/contributing.md`` describes the files.
"""

import math
import re
import tomllib
from dataclasses import dataclass
from decimal import Decimal
from importlib.resources import files
from typing import Any

import numpy as np

MATCH, WITHIN_NOISE, DIFFERS, QUOTED = "match", "within noise", "differs", "quoted"
STANDARD_ERRORS = 4
FOLDER = files("sabrrepro.reproduce") / "printed"


@dataclass(frozen=True, kw_only=True)
class Record:
    """One printed result and its verdict. ``pinned`` is our value, where the two differ."""

    row: str
    column: str
    printed: str
    verdict: str
    tolerance: float | None = None
    pinned: str = ""
    reason: str = ""

    def objection(self, ours: Any) -> str | None:
        """Why the verdict does not hold for our value, or None if it does."""
        if self.verdict == QUOTED:
            return None
        if ours is None:
            return "no value was regenerated"
        if self.verdict != DIFFERS:
            holds = agrees(self.printed, ours, self.tolerance)
            return None if holds else f"ours is {ours}, against the printed {self.printed}"
        if agrees(self.printed, ours, self.tolerance):
            return f"ours, {ours}, now agrees with the printed {self.printed}"
        return None if agrees(self.pinned, ours) else f"ours is {ours}, but {self.pinned} is pinned"


@dataclass(frozen=True, kw_only=True)
class PrintedTable:
    """A table of a paper, or a group of claims from its prose. An empty cell has no record."""

    place: str
    subject: str
    row_heading: str
    columns: list[str]
    rows: dict[str, list[Record | None]]
    convention: str
    tolerance: float | None

    def records(self) -> list[Record]:
        """All of them, row by row."""
        return [record for row in self.rows.values() for record in row if record]

    def figures_of(self, record: Record) -> range:
        """The figures that a result is about: by the start of its row, or else by the place."""
        for text in record.row, self.place:
            if found := re.match(r"Figures? (\d+)(?:(?:, | to )(\d+))?", text):
                return range(int(found[1]), int(found[2] or found[1]) + 1)
        return range(0)


@dataclass(frozen=True, kw_only=True)
class About:
    """A paper's place in the book, its tables' names, its count of figures, and its misprints."""

    chapter: int
    authors: str
    tables: list[str]
    figures: int
    misprints: list[list[str]]


def agrees(printed: str, ours: Any, tolerance: float | None = None) -> bool:
    """Judge our value against printed text.

    ``1.25`` allows one unit in its last digit, or ``tolerance``. ``=3`` is a count, ``<0.04`` a
    bound, and ``yes`` or ``no`` a claim. ``1.25 ± 0.02`` allows four combined standard errors,
    from any value that rounds to 1.25. A simulated value of ours is a pair (value, error).
    """
    if printed in ("yes", "no"):
        return isinstance(ours, bool | np.bool_) and bool(ours) == (printed == "yes")
    if printed[0] == "=":
        return bool(ours == int(printed[1:]))
    if printed[0] == "<":
        return bool(ours < float(printed[1:]))
    digits, _, printed_error = printed.partition(" ± ")
    value, our_error = ours if isinstance(ours, tuple) else (ours, 0.0)
    unit = 10.0 ** int(Decimal(digits).as_tuple().exponent)
    if printed_error or our_error:
        tolerance = STANDARD_ERRORS * math.hypot(float(printed_error or 0), our_error) + unit / 2
    elif tolerance is None:
        tolerance = unit
    return bool(abs(value - float(digits)) <= tolerance)


def papers() -> list[str]:
    """The names of the papers that have records."""
    names = (each.name for each in FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def load(paper: str) -> dict[str, PrintedTable]:
    """Every printed table of a paper, by its key."""
    return {key: _table(**entry) for key, entry in _read(paper).items() if key != "about"}


def about(paper: str) -> About:
    """What a paper holds besides its printed results."""
    return About(**_read(paper)["about"])


def _read(paper: str) -> dict[str, Any]:
    return tomllib.loads((FOLDER / f"{paper}.toml").read_text(encoding="utf-8"))


def _table(
    *,
    place: str,
    columns: list[str],
    rows: list[list[str]],
    subject: str = "",
    convention: str = "",
    tolerance: float | None = None,
    quoted: list[str] | None = None,
    simulated: list[str] | None = None,
    differs: list[dict[str, Any]] | None = None,
) -> PrintedTable:
    exceptions = {
        (row, column): {"verdict": DIFFERS, "pinned": ours, "reason": group["reason"]}
        for group in differs or []
        for row, column, ours in group["ours"]
    }

    def record(row: str, column: str, printed: str) -> Record:
        verdict = WITHIN_NOISE if {row, column} & set(simulated or []) else MATCH
        if {row, column} & set(quoted or []):
            verdict = QUOTED
        judgement = exceptions.pop((row, column), {"verdict": verdict})
        return Record(row=row, column=column, printed=printed, tolerance=tolerance, **judgement)

    records = {
        row: [
            record(row, column, printed) if printed else None
            for column, printed in zip(columns[1:], cells, strict=True)
        ]
        for row, *cells in rows
    }
    if exceptions or len(records) < len(rows):
        raise ValueError(f"{place} repeats a row, or pins cells that it lacks: {list(exceptions)}")
    return PrintedTable(
        place=place,
        subject=subject,
        row_heading=columns[0],
        columns=columns[1:],
        rows=records,
        convention=convention,
        tolerance=tolerance,
    )
