"""Refusing work that cannot fit in memory, before any of it is allocated."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from spatialkrig._base.types import Floats

# The limit of a container, under either version of control groups.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> int:
    """The bytes that this process could use at most."""
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    for name in _LIMIT_FILES:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    with suppress(ImportError):
        import resource

        # Those of ulimit, which are negative if there are none.
        caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [cap for cap in caps if cap > 0]
    return min(limits)


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse `what` if it needs more bytes than the machine has."""
    if needed > 2**28 and needed > machine_memory():
        raise ValueError(
            f"{what} needs about {needed / 1e9:,.0f} GB of memory, but this machine has "
            f"{machine_memory() / 1e9:,.0f} GB; {remedy}"
        )


def empty_result(*shape: int) -> Floats:
    """An array of NaN, unless the machine could not hold a few of them."""
    what = f"a result of {np.prod(shape, dtype=float):,.0f} values"
    check_memory(
        8 * np.prod(shape, dtype=float), what, "ask for fewer, or pass chunks= for a lazy map"
    )
    return np.full(shape, np.nan)
