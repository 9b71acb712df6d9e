"""Threads, without oversubscribing the cores.

The number of threads is BLAS's own, so ``OMP_NUM_THREADS``, threadpoolctl and a Dask worker's
settings govern this package as they govern NumPy. While our threads run, BLAS is held to one.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401 - loads SciPy's BLAS before threadpoolctl looks for it
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Up to this order, waking BLAS's threads takes longer than they save.
_SERIAL_ORDER = 700

_lock = threading.Lock()
_before: list[int] = []
_holders = 0


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _thread_counts() -> list[int]:
    return [int(library.num_threads) for library in _libraries()]


def _set_thread_counts(counts: Sequence[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        # Newer threadpoolctl heeds only the thread that set OpenBLAS's count first, but under Dask
        # one thread sets our limit and another lifts it.
        release = getattr(library, "clear_controlling_thread", lambda force: None)
        release(force=True)
        library.set_num_threads(count)
        release(force=True)


def _limit_to_one() -> None:
    """Every thread calls this, since MKL and OpenMP keep a count for each."""
    with _lock:
        _set_thread_counts([1] * len(_libraries()))


def worker_count() -> int:
    """How many threads to use now; 1 inside `one_thread`."""
    # Apple's Accelerate cannot be asked or limited, and spreads its own work.
    return max(1, min(_thread_counts(), default=1))


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS, and with it this package, to one thread.

    The limit is global to the process, so only the last holder to leave lifts it.
    """
    global _holders
    with _lock:
        if _holders == 0:
            _before[:] = _thread_counts()
        _holders += 1
    try:
        _limit_to_one()
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _set_thread_counts(_before)


def threads_for(order: int) -> AbstractContextManager[None]:
    """As many threads as a dense matrix of this order gains from."""
    return one_thread() if order <= _SERIAL_ORDER else nullcontext()


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in order, on as many threads as there are to use."""
    workers = min(worker_count(), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    with one_thread(), ThreadPoolExecutor(workers, initializer=_limit_to_one) as pool:
        return list(pool.map(function, items))


def slices(count: int, size: int) -> list[slice]:
    """`count` items in nearly equal runs of at most `size`; one empty run if there are none."""
    runs = max(1, -(-count // size))
    return [slice(count * run // runs, count * (run + 1) // runs) for run in range(runs)]


def spans_of(sizes: Iterable[int]) -> list[slice]:
    """Runs of these sizes, one after another."""
    return [slice(*ends) for ends in pairwise(accumulate(map(int, sizes), initial=0))]
