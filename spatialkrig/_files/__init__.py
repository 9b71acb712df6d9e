"""Files: tables and grids in, results out."""

from spatialkrig._files.columns import find_coordinates, require_numeric
from spatialkrig._files.grids import read_grid
from spatialkrig._files.results import check_output, write_result
from spatialkrig._files.tables import read_table

__all__ = [
    "check_output",
    "find_coordinates",
    "read_grid",
    "read_table",
    "require_numeric",
    "write_result",
]
