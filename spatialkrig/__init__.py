"""Maps with honest uncertainty from scattered measurements."""

from spatialkrig._base.warnings import KrigingWarning
from spatialkrig._version import __version__

__all__ = ["KrigingWarning", "__version__"]
