"""The three kinds of fit, for what takes any of them."""

from typing import Any, TypeAlias

from spatialkrig._model.joint.model import JointModel
from spatialkrig._model.time.model import TimeModel
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._results.joint_fit import JointFit
from spatialkrig._results.joint_view import JointView
from spatialkrig._results.time_fit import TimeFit
from spatialkrig._results.time_view import TimeView
from spatialkrig._results.view import FitView

AnyFit: TypeAlias = Fit | TimeFit | JointFit
AnyView: TypeAlias = FitView | TimeView | JointView


def any_view(fit: AnyFit, variable: str | None = None) -> AnyView:
    """What the layers above may know of a fit, or of one `variable` of several."""
    if isinstance(fit, JointFit):
        return JointView(fit._model).of(variable)
    return (TimeView(fit._model) if isinstance(fit, TimeFit) else view_of(fit)).of(variable)


def one_view(fit: AnyFit, variable: str | None) -> AnyView:
    """The view of a single variable: among several, the one that is named, or else the first."""
    if isinstance(fit, JointFit):
        variable = variable or fit.variables[0]
    return any_view(fit, variable)


def fit_of(model: Any) -> AnyFit:
    """The public face of a model."""
    if isinstance(model, JointModel):
        return JointFit(model)
    return TimeFit(model) if isinstance(model, TimeModel) else Fit(model)
