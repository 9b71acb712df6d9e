"""The data, in plain words and a small table."""

import re

import numpy as np

from spatialkrig._base.checks import counted
from spatialkrig._data.response import readable
from spatialkrig._report.parts import TextTable, capitalised, in_words, to_precision
from spatialkrig._report.subject import Subject
from spatialkrig._results.kinds import AnyView
from spatialkrig.plot._canvas import with_unit

_ROLES = {
    "exposure": "What a count is over",
    "trials": "What a count is out of",
    "error": "Known error",
}
_MOST_TERMS = 40


def plain_message(view: AnyView, text: str) -> str:
    """A warning as a sentence, with the data's names in place of the arguments `x` and `y`."""
    if text.startswith("dropped"):
        names = {"x": "the coordinates", "y": view.response.name}
        text = re.sub(r"(?<=\d in )[xy](?=[,)])", lambda match: names[match[0]], text)
    # The name of a file or a column keeps its case.
    columns = {view.response.name, *view.frame.names, *view.data.covariates.names}
    is_name = re.match(r"\S+\.\w", text) or any(text.startswith(f"{name} ") for name in columns)
    text = text if is_name else capitalised(text)
    return text + ("" if text.endswith((".", "?")) else ".")


def data_sentence(subject: Subject) -> str:
    """What was observed, and how often."""
    view = subject.view
    data, response = view.data, view.response
    count = counted(data.source.count, "observation")
    text = f"The model rests on {count} of {with_unit(response.name, subject.unit)}"
    if view.row_times is not None:
        times = subject.fit.times.values
        text += f", at {counted(len(view.locations), 'place')} and {counted(len(times), 'time')} "
        text += f"from {readable(times[0])} to {readable(times[-1])}"
    if others := view.other_variables:
        counts = (f"{other.rows.count:,} of {other.response.name}" for other in others)
        text += f", helped by {in_words(counts)}"
    if response.replicates is not None:
        text += f", each with a value for {counted(len(response.replicates), 'replicate')}"
    if (sides := view.rows.qualifiers.censored) is not None and sides.any():
        text += f". Of these, {np.count_nonzero(sides):,} are known only to lie beyond a limit"
    if data.source.sample.operator is not None:
        text += ". Each is an average or sum over several places, and is drawn at their centre"
    if data.source.sample.count < data.source.count:
        text += f". Tables and plots of them show a sample of {data.source.sample.count:,}"
    return f"{text}."


def data_table(subject: Subject) -> TextTable:
    """The range of every column that the fit used."""
    view = subject.view
    data, sample = view.data, view.rows
    columns = [(with_unit(subject.name, subject.unit), "Observed value", sample.y)]
    for other in view.other_variables:
        title = with_unit(other.response.name, other.response.units)
        columns.append((title, "Related variable", other.rows.y))
    for name, unit, values in zip(data.frame.names, data.frame.units, sample.x.T, strict=True):
        columns.append((with_unit(name, unit), "Coordinate", values))
    for name, values in zip(data.covariates.names[:_MOST_TERMS], sample.covariates.T, strict=False):
        columns.append((name, "Covariate", values))
    if np.ptp(sample.weights) > 0:
        columns.append(("weight", "Weight", sample.weights))
    given = sample.qualifiers.given
    columns += [(name, role, given[name]) for name, role in _ROLES.items() if name in given]
    rows = [
        [name, role]
        + [to_precision(v, float(values.std())) for v in np.quantile(values, [0, 0.5, 1])]
        for name, role, values in columns
    ]
    return TextTable(["Column", "Role", "Lowest", "Median", "Highest"], rows, (0, 1))
