"""What the benchmarks share: the unit of time, peak memory, and jobs in a fresh process."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

UNIT_FLOPS = 133e9


def timed(function, *arguments, **options):
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def unit_seconds():
    """The time for 133 GFlop at this machine's matrix-multiply rate with all cores."""
    matrix = np.random.default_rng(0).normal(size=(3000, 3000))
    return min(timed(np.matmul, matrix, matrix)[1] for _ in range(4)) * UNIT_FLOPS / (2 * 3000**3)


def peak_gigabytes():
    """The most memory that this process has held (Linux only)."""
    # Not getrusage, whose peak a child inherits from its parent.
    lines = Path("/proc/self/status").read_text().splitlines()
    return int(next(line for line in lines if "HWM" in line).split()[1]) * 1024 / 1e9


def _with_peak(function, arguments):
    return function(*arguments) | {"gigabytes": peak_gigabytes()}


def in_fresh_process(function, *arguments):
    """The dictionary that `function` returns, with its process's peak memory (Linux only)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def row(*cells):
    """Print one row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(title, *columns):
    """Start a Markdown table."""
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))
