"""The stored notebooks are real, and the checks on them would catch a wrong number."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import sabrrepro as sr
from sabrrepro.reproduce import records
from tools import rerun

ROOT = Path(__file__).parent.parent


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


@pytest.mark.parametrize("path", rerun.notebooks(), ids=lambda path: path.stem)
def test_every_cell_is_stored_from_one_run_and_none_is_exempt(path):
    cells = code_cells(path)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    for cell in cells:
        assert not re.search("nbval|raises-exception", cell.source + str(cell.metadata), re.I)
        shows = re.search(
            r"^\s*(print\(|table\(|paper\.(compare|tally)|with figure)", cell.source, re.M
        )
        assert cell.outputs or not shows, cell.source
        for output in cell.outputs:
            assert output.output_type != "error"
            assert output.get("name") != "stderr"
            if "image/png" in output.get("data", {}):
                assert re.search("#[0-9a-f]{8}", output.data["text/plain"])
                assert cell.metadata.mystnb.image.alt
                assert cell.metadata.mystnb.figure.caption
                # The site repeats the caption under each thing that the cell displays.
                assert sum("data" in each for each in cell.outputs) == 1, cell.source


@pytest.mark.parametrize("paper", records.papers())
def test_every_record_is_compared_by_its_chapter(paper):
    cells = code_cells(rerun.BOOK / "papers" / f"{paper}.ipynb")
    html = "".join(
        out.get("data", {}).get("text/html", "") for cell in cells for out in cell.outputs
    )
    assert sorted(re.findall(f'id="{paper}-(\\w+)"', html)) == sorted(records.load(paper))


def test_nbval_catches_every_change_but_a_timing(tmp_path):
    cells = {
        "set-up": "from sabrrepro.reproduce import *"
        "\nfrom sabrrepro.reproduce.timing import Seconds"
        "\nx = float(open('x').read())",
        "table": "table(['n', 'x'], {n: x if n == 40 else 0.5 for n in range(80)}, '.4f')",
        "figure": "with figure() as ax:\n    ax.plot([1, x, 1])"
        "\n    ax.set(xlabel='a', ylabel='b')",
        "verdict": "shown = Paper('le_floch_kennedy').compare('section_5', [x == 1])",
        "timing": "table(['n', 'time'], {1: Seconds(x**9000)}, '')",
        "time axis": "with figure() as ax:\n    ax.plot([0, x], [1, 2])"
        "\n    ax.set(xlabel=TIME, ylabel='b')",
        "value beside a timing": "print(Seconds(1), x)",
    }
    path = tmp_path / "toy.ipynb"
    nbformat.write(new_notebook(cells=[new_code_cell(code) for code in cells.values()]), path)
    (tmp_path / "x").write_text("1")
    assert rerun.main([str(path)]) == 0
    (tmp_path / "x").write_text("1.001")
    options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", ROOT / "tools/nbval.cfg"]
    report = subprocess.run(
        [sys.executable, "-m", "pytest", "-rf", "--tb=no", "--color=no", *options, path],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    ).stdout
    failed = [list(cells)[int(n)] for n in re.findall(r"^FAILED .*::Cell (\d+)", report, re.M)]
    assert failed == ["table", "figure", "verdict", "value beside a timing"], report


def test_a_failed_rerun_leaves_the_notebook_intact(tmp_path, capsys):
    path = tmp_path / "toy.ipynb"
    nbformat.write(new_notebook(cells=[new_code_cell("print(1)"), new_code_cell("1 / 0")]), path)
    before = path.read_bytes()
    assert rerun.main([str(path)]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_an_interrupted_rerun_leaves_every_notebook_intact(tmp_path):
    paths = [tmp_path / f"{name}.ipynb" for name in ("first", "second", "waiting")]
    for path in paths:
        code = f"import time; open('{path.stem}.started', 'w').close(); time.sleep(500)"
        nbformat.write(new_notebook(cells=[new_code_cell(code)]), path)
    before = [path.read_bytes() for path in paths]
    # A shell's background job inherits an ignored SIGINT.
    script = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('tools.rerun', run_name='__main__')"
    )
    command = [sys.executable, "-c", script, *paths]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        while len(list(tmp_path.glob("*.started"))) < 2 and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        message = process.communicate()[1]
    assert process.returncode == 1
    assert "unchanged" in message
    assert "Traceback" not in message
    assert [path.read_bytes() for path in paths] == before
    assert not (tmp_path / "waiting.started").exists()


@pytest.mark.parametrize("page", ["README.md", "book/intro.md"])
def test_the_first_example_prints_what_it_says(page, capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)[1]
    exec(code, {})
    assert capsys.readouterr().out.strip() == code.rpartition("# ")[2].strip()


def test_the_reference_covers_every_public_name():
    page = (rerun.BOOK / "reference/api.md").read_text("utf-8")
    assert set(re.findall(r":: sabrrepro\.(\w+)(?:\(\))?$", page, re.M)) == {
        *sr.__all__,
        "reproduce",
    }
    modules = re.findall(r"automodule:: sabrrepro\.papers\.(\w+)\n   :members:", page)
    assert sorted(modules) == records.papers()


@pytest.mark.parametrize("paper", records.papers())
def test_every_table_and_figure_has_its_heading_and_its_output(paper):
    cells = nbformat.read(rerun.BOOK / "papers" / f"{paper}.ipynb", 4).cells
    shown, places = set(), []
    for cell in cells:
        if headings := re.findall("^#+ (.*)", cell.source * (cell.cell_type == "markdown"), re.M):
            places = re.findall(r"(?:Table|Figure) [\w.]+", headings[-1])
        data = {kind for output in cell.get("outputs", []) for kind in output.get("data", {})}
        wanted = {"Table": "text/html", "Figure": "image/png"}
        shown |= {place for place in places if wanted[place.split()[0]] in data}
    about = records.about(paper)
    figures = {f"Figure {n + 1}" for n in range(about.figures)}
    assert shown == {f"Table {name}" for name in about.tables} | figures
