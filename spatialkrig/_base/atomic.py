"""Writing a file completely or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: object) -> Path:
    """`path` as a Path, with ``~`` expanded.

    Examples
    --------
    >>> as_path("maps/rain.nc").name
    'rain.nc'
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not a {type(path).__name__}")
    return Path(path).expanduser()


def check_writable(path: PathLike) -> Path:
    """Require that a file can be written at `path`, and return its place, links followed.

    Examples
    --------
    >>> check_writable("no/such/folder/rain.nc")
    Traceback (most recent call last):
    FileNotFoundError: cannot write ...rain.nc: the folder ... does not exist; create it first
    """
    given = as_path(path)
    target = given.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"cannot write {given}: the folder {target.parent} does not exist; create it first"
        )
    # Renaming over a device or a pipe would replace it, not write to it.
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise ValueError(f"cannot write {given}: it is {kind}; give the name of a file")
    for place in (target.parent, target):
        if place.exists() and not os.access(place, os.W_OK):
            raise ValueError(f"cannot write {given}: {place} is read-only; choose another place")
    return target


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write to, which becomes `path` if the block succeeds.

    After a failure nothing new is left, and a file that was at `path` is as it was. A new file
    gets the usual permissions, and a replaced file keeps its own.

    Parameters
    ----------
    path
        The file to write. The temporary path has the same folder and suffix, and does not exist.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "note.txt"
    >>> with atomic_path(path) as temporary:
    ...     _ = temporary.write_text("done")
    ...     path.exists()
    False
    >>> path.read_text()
    'done'
    """
    target = check_writable(path)
    temporary = target.with_name(f".partial-{secrets.token_hex(8)}{as_path(path).suffix}")
    try:
        yield temporary
        # Without this, a power cut could leave the new name on an empty file.
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        if error.strerror is None:
            raise
        # The temporary name would mean nothing to the caller.
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from error
    finally:
        temporary.unlink(missing_ok=True)
