"""Models with and without time, in and out of descriptions and files."""

from typing import Any

from spatialkrig._base.atomic import PathLike
from spatialkrig._model.model import Model
from spatialkrig._model.time.model import TimeModel
from spatialkrig._storage import models, time_models
from spatialkrig._storage.container import Arrays, opened, write_file


def described(model: Model | TimeModel, arrays: Arrays) -> dict[str, Any]:
    """All that is needed to have the model again."""
    if isinstance(model, TimeModel):
        return time_models.described(model, arrays)
    return models.described(model, arrays)


def restored(version: int, stored: dict[str, Any], arrays: Arrays) -> Any:
    """What `described` was given, in this or an earlier `version`."""
    return (time_models if "clock" in stored else models).restored(version, stored, arrays)


def write_model(model: Model | TimeModel, path: PathLike) -> None:
    """As one netCDF file."""
    arrays = Arrays()
    write_file(path, described(model, arrays), arrays)


def read_model(path: PathLike) -> Any:
    """What `write_model` was given."""
    with opened(path) as contents:
        return restored(*contents)
