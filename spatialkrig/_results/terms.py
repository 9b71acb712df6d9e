"""The terms of a fitted model, as a table."""

import pandas as pd

from spatialkrig._model.model import Model


def terms_table(model: Model) -> pd.DataFrame:
    """Each term's variance at a typical observation, its degrees of freedom, and its size."""
    conditional, sample = model.conditional, model.source.sample
    terms, solution = conditional.terms, conditional.solution
    variances = (
        solution.noise * solution.ratios * terms.typical_variances(sample.x, sample.covariates)
    )
    levels = pd.DataFrame(
        {"variance": variances, "edf": conditional.level_edf, "n_basis": terms.sizes}
    )
    names = [term.name for term in terms.each for _ in term.precisions]
    return levels.groupby(pd.Index(names, name="term"), sort=False).sum()
