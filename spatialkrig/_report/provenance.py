"""What is needed to repeat a run."""

import hashlib
import os
import platform
from collections.abc import Sequence
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path

import numpy as np

from spatialkrig._data.observed.terms import FormulaCovariates
from spatialkrig._report.mapped import Mapped
from spatialkrig._report.subject import Subject
from spatialkrig._results.kinds import AnyView
from spatialkrig._version import __version__

_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "xarray",
    "formulaic",
    "statsmodels",
    "matplotlib",
)
_BESIDE = (".shx", ".dbf", ".prj", ".cpg", ".hdr")
_MOST_BYTES, _END_BYTES = 2**31, 2**26


def _fingerprint(view: AnyView) -> str:
    """A short checksum of the rows in memory."""
    sample, digest = view.rows, hashlib.sha256()
    arrays = [
        sample.x,
        sample.covariates,
        sample.y,
        sample.weights,
        *sample.qualifiers.given.values(),
    ]
    if sample.operator is not None:
        arrays += [sample.operator.data, sample.operator.indices, sample.operator.indptr]
    for array in arrays:
        digest.update(np.asarray(array, dtype="<f8").tobytes())
    return digest.hexdigest()[:16] + (
        " (of the sample)" if sample.count < view.data.source.count else ""
    )


def checksum(path: Path) -> str:
    """The SHA-256 of a file. A very large one, which was read only in part, gives its ends."""
    if (size := path.stat().st_size) <= _MOST_BYTES:
        with path.open("rb") as file:
            return f"SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()}"
    with path.open("rb") as file:
        digest = hashlib.sha256(file.read(_END_BYTES))
        file.seek(-_END_BYTES, os.SEEK_END)
        digest.update(file.read())
    return f"{size:,} bytes, SHA-256 of the first and last 64 MiB {digest.hexdigest()}"


def _parts(path: Path) -> list[Path]:
    """A file, with those beside it that hold its attributes, its header or its system."""
    if path.is_dir():
        return sorted(filter(Path.is_file, path.iterdir()))
    beside = (path.with_suffix(suffix) for suffix in _BESIDE if path.suffix.lower() != ".csv")
    return list(dict.fromkeys([path, *filter(Path.is_file, beside)]))


def settings(
    subject: Subject, mapped: Mapped, estimates: dict[str, str], calls: Sequence[str]
) -> list[tuple[str, str]]:
    """The command and its inputs, the options, the `estimates`, and the software's versions."""
    view, run = subject.view, subject.run
    lines = [] if run.command is None else [("Command", run.command)]
    files = dict.fromkeys(part for path in run.inputs for part in _parts(path))
    lines += [("Input", f"{path.name}: {checksum(path)}") for path in files]
    if not run.inputs and view.data.origin is not None:
        lines.append(("Input", view.data.origin.name))
    covariates, options = view.data.covariates, view.options
    arguments: dict[str, object] = {"value": subject.name}
    if isinstance(covariates, FormulaCovariates):
        arguments["formula"] = covariates.formula
    elif covariates.needed:
        arguments["covariates"] = list(covariates.needed)
    arguments |= {"coords": list(subject.fit.coords), "crs": subject.fit.crs}
    arguments |= {option.name: getattr(options, option.name) for option in fields(options)}
    arguments["transform"] = subject.fit.transform
    asked = ("level", "threshold", "of", "block")
    arguments |= {name: mapped.field.attrs[name] for name in asked if name in mapped.field.attrs}
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    return [
        *lines,
        ("Options", ", ".join(f"{name}={value!r}" for name, value in arguments.items())),
        *estimates.items(),
        *([("Scores", "; ".join(calls))] if calls else []),
        ("Data checksum", _fingerprint(view.whole)),
        ("Software", f"spatialkrig {__version__}, Python {platform.python_version()}, {libraries}"),
        ("System", f"{platform.system()} {platform.machine()}"),
    ]
