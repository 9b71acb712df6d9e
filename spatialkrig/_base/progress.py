"""A progress line for long work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Tick: TypeAlias = Callable[[], object]

_QUIET_SECONDS = 2.0


def no_tick() -> None:
    """Report nothing."""


def is_shown(progress: bool | None) -> bool:
    """Whether to show progress: for None, only in a terminal or notebook."""
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_line(label: str, shown: bool | None, total: int | None = None) -> Iterator[Tick]:
    """Yield a function to call after each step.

    With ``shown=None`` the line appears only in a terminal or notebook, and only once the work
    has proved to be long.
    """
    if not is_shown(shown):
        yield no_tick
        return
    from tqdm import tqdm

    with tqdm(
        desc=label,
        total=total,
        leave=False,
        delay=0 if shown else _QUIET_SECONDS,
        bar_format=None if total else "{desc}: step {n} [{elapsed}]",
    ) as line:
        yield line.update
