"""Races against our own first release, which git unpacks into a temporary folder.

Two versions of one package cannot share a process, so each side is a worker that runs
``release_work.py``. They take turns, as in any other race.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.release_work import WORK

RELEASE = "b34aa1a"
ROOT = Path(__file__).parent.parent


def _worker(folder: Path | str) -> subprocess.Popen[str]:
    """A process whose ``sabrrepro`` is the one in ``folder``."""
    return subprocess.Popen(
        [sys.executable, "-P", ROOT / "benchmarks" / "release_work.py"],
        env=os.environ | {"PYTHONPATH": str(folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _measure(worker: subprocess.Popen[str], name: str) -> tuple[float, list[float]]:
    """The CPU time of one piece of work, and its result."""
    assert worker.stdin
    assert worker.stdout
    print(name, file=worker.stdin, flush=True)
    seconds, result = json.loads(worker.stdout.readline())
    return seconds, result


def run(rounds: int = 3) -> None:
    """Print both sides' best times, and their errors."""
    print(f"\nAgainst the release {RELEASE}")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "sabrrepro"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with _worker(ROOT) as ours, _worker(folder) as theirs:
            for name, work in WORK.items():
                turns = [(_measure(ours, name), _measure(theirs, name)) for _ in range(rounds)]
                (our_time, our_result), (their_time, their_result) = map(
                    min, zip(*turns, strict=True)
                )
                our_error, their_error = work.errors(np.array([our_result, their_result]))
                print(
                    f"  {name:40} ours {1e3 * our_time:7.1f} ms with error {our_error:.2e}, "
                    f"release {1e3 * their_time:7.1f} ms with error {their_error:.2e}: "
                    f"{their_time / our_time:.1f} times as fast"
                )
