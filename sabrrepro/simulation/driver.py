"""Runs a simulation in fixed chunks with their own seeds, so that workers cannot change it."""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from typing import TypeVar

import numpy as np

from sabrrepro.simulation.cpu_quota import cpu_quota

Result = TypeVar("Result")
Work = Callable[[np.random.Generator, int], Result]

LEAST_QUEUE = 256  # Chunks handed to a user's executor at once, whose size we cannot know.
QUIET_SECONDS = 2.0


def run_chunks(
    work: Work[Result],
    *,
    n_paths: int,
    chunk: int,
    seed: int | None,
    executor: Executor | None,
    progress: bool | None,
) -> Iterator[Result]:
    """Yield ``work(rng, size)`` for each chunk in order, with few chunks in memory at a time.

    An error or Ctrl-C cancels the chunks that have not started, and waits for none.
    """
    entropy = np.random.SeedSequence(seed).entropy
    sizes = (min(chunk, n_paths - start) for start in range(0, n_paths, chunk))
    jobs = enumerate(sizes)
    queue: deque[tuple[Future[Result], int]] = deque()
    with ExitStack() as cleanup:
        workers = cores()
        depth = max(LEAST_QUEUE, 2 * workers) if executor else 2 * workers
        if executor is None:
            executor = ThreadPoolExecutor(workers)
            cleanup.callback(executor.shutdown, wait=False)
        cleanup.callback(lambda: [future.cancel() for future, _ in queue])
        advance = _progress_bar(n_paths, progress, cleanup)
        while True:
            for index, size in islice(jobs, depth - len(queue)):
                seeds = np.random.SeedSequence(entropy, spawn_key=(index,))
                queue.append((executor.submit(_run, work, seeds, size), size))
            if not queue:
                return
            result = queue[0][0].result()
            advance(queue.popleft()[1])
            yield result


def cores() -> int:
    """How many cores this process may use: those that it can run on, within any CPU quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, cpu_quota()))


def _run(work: Work[Result], seeds: np.random.SeedSequence, size: int) -> Result:
    return work(np.random.Generator(np.random.SFC64(seeds)), size)


def _progress_bar(total: int, wanted: bool | None, cleanup: ExitStack) -> Callable[[int], object]:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if wanted is None else wanted):
        return lambda done: None
    from tqdm import tqdm

    delay = 0 if wanted else QUIET_SECONDS
    bar = tqdm(total=total, unit=" paths", unit_scale=True, delay=delay, leave=False)
    return cleanup.enter_context(bar).update
