"""The package's one warning category, raised at the caller's line."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent.parent)


class KrigingWarning(UserWarning):
    """Something about the data or the fit that the user should know before trusting a map."""

    __module__ = "spatialkrig"


def warn(message: str) -> None:
    """Raise a `KrigingWarning` that points at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, KrigingWarning, stacklevel=level)
