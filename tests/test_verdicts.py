"""The book's rules for verdicts hold, and its pages quote the scoreboard's counts."""

import re
import tomllib

import nbformat
import pytest

from sabrrepro.reproduce import Paper, records, scoreboard
from sabrrepro.reproduce.comparison import UNEXPLAINED
from tools.rerun import BOOK

PAPERS = records.papers()
README = (BOOK.parent / "README.md").read_text("utf-8")
RESULTS = [{"paper": name} | result for name in PAPERS for result in Paper(name).verdicts()]


def test_every_result_has_one_address():
    addresses = {(r["paper"], r["place"], r["row"], r["column"]) for r in RESULTS}
    assert len(addresses) == len(RESULTS)


def test_only_timings_and_a_few_other_cells_are_quoted():
    quoted = [r for r in RESULTS if r["verdict"] == "quoted"]
    timings = [r for r in quoted if r["reason"] == records.TIMING]
    assert [r for r in timings if "time" not in (r["row"] + r["column"]).lower()] == []
    assert len(quoted) - len(timings) <= 5


def test_few_results_differ_with_no_cause_shown():
    """Derived cells are counted apart, here as everywhere."""
    assert sum(r["reason"].startswith(UNEXPLAINED) and not r["derived"] for r in RESULTS) <= 12


@pytest.mark.parametrize("paper", PAPERS)
def test_the_book_s_own_files_have_the_strict_format(paper):
    assert all(record.strict for each in records.load(paper).values() for record in each.records())


def test_the_readme_quotes_the_scoreboard_s_totals():
    assert scoreboard.summary().startswith("Across 29 tables, 32 figures and the text")
    assert (
        f"{sum(r['verdict'] == 'differs' and not r['derived'] for r in RESULTS)} differ " in README
    )
    assert scoreboard.summary() in README


@pytest.mark.parametrize("paper", PAPERS)
def test_each_paper_is_said_to_reproduce_as_far_as_it_does(paper):
    row = re.search(rf"^\|.*papers/{paper}\.ipynb.*", README, re.M)[0]
    cards = (cell.source for cell in nbformat.read(BOOK / "intro.ipynb", 4).cells)
    card = next(text for text in cards if f"papers/{paper}.ipynb" in text)
    opening = nbformat.read(BOOK / "papers" / f"{paper}.ipynb", 4).cells[0].source
    for text in row, card, opening:
        assert f"reproduces {scoreboard.extent(paper)}" in text.lower()


def test_the_contributing_page_s_example_is_a_valid_file(tmp_path, monkeypatch):
    page = (BOOK / "reference/contributing.md").read_text("utf-8")
    example = re.search(r"```toml\n(.*?)```", page, re.S)[1]
    assert tomllib.loads(example)["about"]["format"] == records.FORMATS[-1]
    (tmp_path / "toy.toml").write_text(example, encoding="utf-8")
    monkeypatch.setattr(records, "FOLDER", tmp_path)
    paper = Paper("toy")
    shown = paper.compare("table_1", [[0.1497, (0.15, 0.001), (0.0, 0.001)], [0.1496]])
    assert all(mark in repr(shown) for mark in "✓≈?†≠")
    assert [erratum["kind"] for erratum in paper.errata()] == ["error"]
