"""GDAL's VRT, rewritten so that it holds nothing but a mosaic of checked files on this machine."""

from pathlib import Path
from xml.etree.ElementTree import Element, fromstring, tostring

from spatialkrig._data.crs import crs_text
from spatialkrig._files.formats import RASTERS, file_format, reading
from spatialkrig._files.rasters.opening import driver_of, not_followed

_KEPT = {
    "VRTDataset", "GeoTransform", "VRTRasterBand", "Description", "UnitType", "Offset", "Scale",
    "NoDataValue", "MaskBand", "SimpleSource", "ComplexSource", "AveragedSource", "SourceBand",
    "SourceProperties", "SrcRect", "DstRect", "NODATA", "ScaleOffset", "ScaleRatio", "UseMaskBand",
}  # fmt: skip
_DROPPED = {
    "SRS", "Metadata", "ColorInterp", "ColorTable", "Histograms", "OverviewList", "Overview",
    "CategoryNames", "GDALRasterAttributeTable", "HideNoDataValue",
}  # fmt: skip
# GDAL takes an attribute for an element of the same name, so these are listed too.
_ATTRIBUTES = {
    "rasterXSize", "rasterYSize", "dataType", "band", "resampling", "RasterXSize", "RasterYSize",
    "DataType", "BlockXSize", "BlockYSize", "xOff", "yOff", "xSize", "ySize",
}  # fmt: skip


def _source(element: Element, path: Path, folders: dict[Path, list[str]]) -> Element:
    name = (element.text or "").strip()
    if name.startswith(("/vsi", "\\\\", "//")) or "://" in name:
        raise not_followed(path.name)
    tile = (path.parent / name if element.get("relativeToVRT") == "1" else Path(name)).resolve()
    if not tile.is_file():
        raise FileNotFoundError(f"{path.name} is a mosaic of {name}, which is not a file here")
    if (kind := file_format(tile)) not in RASTERS or kind == "VRT" or "?" in str(tile):
        raise not_followed(path.name)
    source = Element(element.tag)
    # This spelling holds GDAL to the driver that was checked.
    source.text = f"vrt://{tile}?if={driver_of(tile, kind, folders)}"
    return source


def _rewritten(element: Element, path: Path, folders: dict[Path, list[str]]) -> Element:
    if element.tag == "SourceFilename":
        return _source(element, path, folders)
    if element.tag not in _KEPT or "subClass" in element.attrib:
        raise not_followed(path.name)
    copy = Element(element.tag, {k: v for k, v in element.attrib.items() if k in _ATTRIBUTES})
    copy.text = element.text
    copy.extend([_rewritten(one, path, folders) for one in element if one.tag not in _DROPPED])
    return copy


def local_mosaic(path: Path) -> tuple[bytes, str | None]:
    """The rewritten file, and its reference system."""
    with reading(path, "VRT"):
        root = fromstring(path.read_bytes())
    return tostring(_rewritten(root, path, {})), crs_text(root.findtext("SRS") or None)
