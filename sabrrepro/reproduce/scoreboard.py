"""The scoreboard's tables, counted from the stored verdicts. Links are relative to ``book/``."""

import re
from collections import Counter
from collections.abc import Iterable

from sabrrepro.reproduce import records
from sabrrepro.reproduce.comparison import MARKS
from sabrrepro.reproduce.records import Record
from sabrrepro.reproduce.tables import Markdown

INPUTS_HEADING = "Table 1, Table 3 and Table 4"  # In Cai, Song and Chen.


def papers() -> dict[str, records.About]:
    """Every paper, in the book's order."""
    found = {name: records.about(name) for name in records.papers()}
    return dict(sorted(found.items(), key=lambda item: item[1].chapter))


def counts(names: Iterable[str]) -> dict[str, int]:
    """Tables, figures, misprints and each verdict, summed over some papers."""
    total: Counter[str] = Counter()
    for name in names:
        about = records.about(name)
        total.update(
            tables=len(about.tables), figures=about.figures, misprints=len(about.misprints)
        )
        for printed in records.load(name).values():
            total.update(record.verdict for record in printed.records())
    return {key: total[key] for key in ("tables", "figures", "misprints", *MARKS)}


def totals() -> Markdown:
    """A row for each paper, and one for all."""
    rows = {f"[{a.authors}](papers/{name}.ipynb)": counts([name]) for name, a in papers().items()}
    rows["**All**"] = everything = counts(papers())
    columns = ["Paper", *map(str.capitalize, everything)]
    return Markdown(columns, [[label, *map(str, row.values())] for label, row in rows.items()])


def items(name: str) -> Markdown:
    """Every table and figure of a paper, with the verdicts on what it prints or says."""
    about, tables = records.about(name), records.load(name).values()
    results = [(printed, record) for printed in tables for record in printed.records()]
    rows = []
    for place in (f"Table {each}" for each in about.tables):
        verdicts = _summary(record for printed, record in results if printed.place == place)
        link = _heading_link(name, place, place if verdicts else INPUTS_HEADING)
        rows.append([link, verdicts or "inputs only"])
    for n in range(1, about.figures + 1):
        verdicts = _summary(
            record for printed, record in results if n in printed.figures_of(record)
        )
        link = _heading_link(name, f"Figure {n}", f"Figure {n}")
        rows.append([link, f"redrawn; {verdicts}" if verdicts else "redrawn"])
    return Markdown(["Table or figure", "Verdicts"], rows)


def claims(name: str) -> Markdown:
    """Every result that a paper states outside its tables."""
    rows = [
        [_result_link(name, key, printed.place), _plain(label), _summary(filter(None, found))]
        for key, printed in records.load(name).items()
        if not printed.place.startswith("Table") or printed.row_heading == "Claim"
        for label, found in _labelled(printed)
    ]
    return Markdown(["Where", "Claim", "Verdict"], rows)


def misprints() -> Markdown:
    """The misprints of all the papers."""
    rows = [
        [
            f"[{about.authors.split(',')[0].split(' and ')[0]}](papers/{name}.ipynb#misprints)",
            *misprint,
        ]
        for name, about in papers().items()
        for misprint in about.misprints
    ]
    return Markdown(["Paper", "Where", "Printed", "Should be"], rows)


def _labelled(printed: records.PrintedTable) -> Iterable[tuple[str, list[Record | None]]]:
    """A row that is a sentence stands alone. A table of numbers becomes one line."""
    if printed.row_heading == "Claim":
        return printed.rows.items()
    if not printed.subject:
        raise ValueError(f"the numbers of {printed.place} need a subject, to name them here")
    return [(printed.subject, [*printed.records()])]


def _summary(found: Iterable[Record]) -> str:
    tally = Counter(record.verdict for record in found)
    parts = []
    for verdict in filter(tally.get, MARKS):
        part = f"{tally[verdict]} × {verdict}" if tally.total() > 1 else verdict
        parts.append(f"**{part}**" if verdict == records.DIFFERS else part)
    return ", ".join(parts)


def _result_link(name: str, key: str, place: str) -> str:
    return f'<a href="papers/{name}.html#{name}-{key}">{place}</a>'


def _heading_link(name: str, place: str, heading: str) -> str:
    slug = re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-"))
    return f"[{place}](papers/{name}.ipynb#{slug})"


def _plain(text: str) -> str:
    return re.sub(r"([|_*<$\[])", r"\\\1", text)
