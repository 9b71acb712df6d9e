"""What kind of file a path holds. The content decides, because suffixes are often wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SIGNATURES = {
    "workbook": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "Parquet": (b"PAR1",),
    "netCDF-4": (b"\x89HDF",),
    "netCDF-3": (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "GeoTIFF": (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"),
}


def file_format(path: Path) -> str:
    """One of "workbook", "Parquet", "netCDF-4", "netCDF-3", "GeoTIFF" and "text"."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check its name and folder")
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "not an ordinary file"
        raise ValueError(f"{path} is {kind}; give the name of a file")
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise ValueError(f"{path.name} is empty; export or download it again")
    return next((name for name, marks in _SIGNATURES.items() if start in marks), "text")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a ValueError of one line."""
    try:
        yield
    except (MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:160]
        raise ValueError(
            f"{path.name} cannot be read as {kind} ({reason}); if it is damaged or incomplete, "
            "export or download it again"
        ) from error
