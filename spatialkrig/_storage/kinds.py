"""Models of any kind, in and out of descriptions and files."""

from typing import Any

from spatialkrig._base.atomic import PathLike
from spatialkrig._model.joint.model import JointModel
from spatialkrig._model.model import Model
from spatialkrig._model.time.model import TimeModel
from spatialkrig._storage import joint_models, models, time_models
from spatialkrig._storage.container import Arrays, opened, write_file

AnyModel = Model | TimeModel | JointModel


def described(model: AnyModel, arrays: Arrays) -> dict[str, Any]:
    """All that is needed to have the model again."""
    if isinstance(model, TimeModel):
        return time_models.described(model, arrays)
    if isinstance(model, JointModel):
        return joint_models.described(model, arrays)
    return models.described(model, arrays)


def restored(version: int, stored: dict[str, Any], arrays: Arrays) -> Any:
    """What `described` was given, in this or an earlier `version`."""
    kind = time_models if "clock" in stored else joint_models if "variables" in stored else models
    return kind.restored(version, stored, arrays)


def write_model(model: AnyModel, path: PathLike) -> None:
    """As one netCDF file."""
    arrays = Arrays()
    write_file(path, described(model, arrays), arrays)


def read_model(path: PathLike) -> Any:
    """What `write_model` was given."""
    with opened(path) as contents:
        return restored(*contents)
