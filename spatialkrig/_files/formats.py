"""What kind of file a path holds. The content decides, because suffixes are often wrong."""

import codecs
import gzip
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

TEXTS = ("text", "workbook")
FEATURES = ("GeoJSON", "GeoPackage", "shapefile")
RASTERS = ("GeoTIFF", "raster", "VRT")
NETCDF = ("netCDF-3", "netCDF-4")
WAY_OUT = "save it as CSV, xlsx, Parquet, GeoPackage, netCDF or GeoTIFF"

_START = 4096
_ESRI = rb"(?i:\s*(ncols|nrows)[ \t]+\d+\s+(ncols|nrows|[xy]ll))"
_SIGNATURES = {
    "zip": rb"PK\x03\x04",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1",
    "netCDF-4": rb"\x89HDF",
    "netCDF-3": rb"CDF[\x01\x02\x05]",
    "GeoTIFF": rb"II[*+]\x00|MM\x00[*+]",
    "GeoPackage": rb"SQLite format 3\x00.{52}GP",
    "shapefile": rb"\x00\x00\x27\x0a",
    "VRT": rb"\s*(<\?.*?\?>\s*)?<VRTDataset",
    "GeoJSON": rb'\s*\x1e?\s*(\{\s*["}]|\[\s*[{\[])',
    # ESRI's and GRASS's text, Surfer's three kinds, ZMap, GXF, and some binary ones.
    "raster": _ESRI + rb"|(?i:\s*north:.*south:.*rows:)"
    rb"|DS(AA\s|BB|RB)|(![^\n]*\n)*@[^\n]*, *GRID,|#(TITLE|POINTS)\s.*#ROWS\s|GRIB...[\x01\x02]"
    rb"|EHFA_HEADER|\x89PNG|\xff\xd8\xff|GIF8[79]a|....jP  |UHL1"
    rb"|DatasetHeader Begin|\[general\]\s",
}
_UNREAD = {
    "a PDF document": rb"%PDF",
    "a web page, as a failed download often is": rb"(?i:\s*<(!doctype html|html|head|body|table))",
    "KML": rb"\s*<.*<kml[\s>]|\s*<kml",
    "GPX": rb"\s*<.*<gpx[\s>]|\s*<gpx",
    "XML": rb"\s*<(\?xml|!--|[A-Za-z][\w:.-]*(\s[^<>]*)?>\s*<)",
    "a document of rich text": rb"\{\\rtf",
    "R's own data": rb"RD[AXB][23]\n|X\n\x00\x00\x00[\x02\x03]",
    "an archive or a compressed file": rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh[1-9]1AY|\x28\xb5\x2f\xfd"
    rb"|.{257}ustar[\x00 ]",
    "a SQLite database, but no GeoPackage": rb"SQLite format 3\x00",
    "HDF4": rb"\x0e\x03\x13\x01",
    "a point cloud": rb"LASF",
    "FlatGeobuf": rb"fgb\x03",
    "a NumPy array": rb"\x93NUMPY",
    "Arrow's Feather": rb"ARROW1",
    "a MATLAB file": rb"MATLAB \d\.\d MAT",
    "a file of SPSS": rb"\$FL[23]@",
    "the .dbf of a shapefile": rb"[\x03\x83].[\x01-\x0c].{9}\x00{12}",
    "a reference system without data": rb"(GEOG|PROJ|COMPD_?)CR?S\[",
    "MapInfo's text": rb"(?i:\s*(!table\s|version +\d+\s+charset\s))",
    "a CAD drawing": rb"\s*0\s+SECTION\s+2\s|AC10\d\d\x00",
    "a pointer of Git LFS, and not the data": rb"version https://git-lfs",
}
# Rasters of bare numbers are known only by the header beside them, or by their own suffix.
_HEADERS = (".hdr", ".sgrd", ".rdc", ".grd")
_BARE_RASTERS = (".hgt", ".ers", ".adf", ".dem", ".gri", ".sdat", ".rst", ".bil", ".flt")
# gzip, and the byte-order marks of UTF-16 and UTF-32.
_PACKED_OR_WIDE = (b"\x1f\x8b", b"\xff\xfe", b"\xfe\xff", b"\x00\x00\xfe\xff")


def _named(start: bytes, signatures: dict[str, bytes]) -> str | None:
    return next((name for name, mark in signatures.items() if re.match(mark, start, re.S)), None)


def is_binary(start: bytes) -> bool:
    """Whether a file starts with too many control characters to be text."""
    return len(re.findall(rb"[\x01-\x08\x0e-\x19]", start[:2000])) > len(start[:2000]) / 50


def is_wrapped(path: Path) -> bool:
    """Whether a file is gzipped, or starts with a byte-order mark."""
    with path.open("rb") as file:
        return file.read(4).startswith((*_PACKED_OR_WIDE, codecs.BOM_UTF8))


def _start(path: Path) -> bytes:
    """Its first bytes: unzipped, and in UTF-8 without a mark."""
    with path.open("rb") as file:
        start = file.read(_START)
    if start.startswith(_PACKED_OR_WIDE[0]):
        with reading(path, "gzip"), gzip.open(path) as packed:
            start = packed.read(_START)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        start = start.decode("utf-16", "replace").encode()
    return start.removeprefix(codecs.BOM_UTF8)


def _zipped(path: Path) -> str:
    names: list[str] = []
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, ValueError),
        zipfile.ZipFile(path) as file,
    ):
        names = [name.lower() for name in file.namelist()]
    if any(name.endswith(".shp") for name in names):
        return "shapefile"
    if not names or any(name.startswith("xl/") or name == "content.xml" for name in names):
        return "workbook"
    kinds = {
        "word/": "a Word document",
        "ppt/": "a presentation",
        ".kml": "KMZ",
        ".gdb/": "a geodatabase",
    }
    if kind := next((kinds[part] for part in kinds if any(part in name for name in names)), None):
        raise ValueError(f"{path.name} is {kind}, which cannot be read; {WAY_OUT}")
    raise ValueError(f"{path.name} is a zip archive with no shapefile in it; unpack it first")


def file_format(path: Path) -> str:
    """One of `TEXTS`, `FEATURES`, `RASTERS` and `NETCDF`, or "Parquet". Others are refused."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check its name and folder")
    if (path / "hdr.adf").is_file():
        return "raster"
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "not an ordinary file"
        raise ValueError(f"{path} is {kind}; give the name of a file")
    if not path.stat().st_size:
        raise ValueError(f"{path.name} is empty; export or download it again")
    start, is_text = _start(path), is_wrapped(path)
    if found := _named(start, _SIGNATURES):
        if is_text and found != "GeoJSON" and not re.match(_ESRI, start):
            raise ValueError(f"{path.name} is a packed or re-encoded {found} file; unpack it first")
        return _zipped(path) if found == "zip" else found
    if unread := _named(start, _UNREAD):
        way_out = "give the file that ends in .shp" if "shapefile" in unread else WAY_OUT
        raise ValueError(f"{path.name} is {unread}, which cannot be read; {way_out}")
    has_header = any(path.with_suffix(suffix).is_file() for suffix in _HEADERS)
    may_be_bare = has_header or path.suffix.lower() in _BARE_RASTERS
    is_bare = may_be_bare and path.suffix.lower() not in (".csv", ".txt")
    is_bare &= b"\x00" in start or b"\n" not in start[:1024]
    return "text" if is_text or not (is_bare or is_binary(start)) else "raster"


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
