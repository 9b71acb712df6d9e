"""The package's one warning category, raised at the caller's line."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent.parent) + os.sep
_RECORDS: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("records", default=())


class KrigingWarning(UserWarning):
    """Something about the data or the fit that the user should know before trusting a map.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=sk.KrigingWarning):
    ...     fit = sk.fit([0, 1, 2, 3], [5, 5, 5, 5])
    >>> fit.warnings
    ('y is constant or lies exactly on the trend, ...',)
    """

    __module__ = "spatialkrig"


@contextmanager
def recorded(*, quietly: bool = False) -> Iterator[list[str]]:
    """A list that gains each message of `warn`, whether or not the filters show it.

    If it does so `quietly`, they go nowhere else.
    """
    messages: list[str] = []
    token = _RECORDS.set(((messages, quietly), *_RECORDS.get()))
    try:
        yield messages
    finally:
        _RECORDS.reset(token)


def warn(*messages: str) -> None:
    """Raise a `KrigingWarning` for each, which points at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for record, is_quiet in _RECORDS.get():
        record.extend(messages)
        if is_quiet:
            return
    for message in messages:
        warnings.warn(message, KrigingWarning, stacklevel=level)
