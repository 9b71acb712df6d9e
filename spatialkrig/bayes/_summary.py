"""The table of a posterior."""

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr


def _column(statistic: xr.Dataset) -> pd.Series:
    """One entry for each scalar, labelled like ``trend[elev]``."""
    entries = {}
    for name, values in statistic.data_vars.items():
        for position in np.ndindex(values.shape):
            labels = [
                str(values.get_index(d)[k]) for d, k in zip(values.dims, position, strict=True)
            ]
            entries[f"{name}[{', '.join(labels)}]" if labels else name] = values.values[position]
    return pd.Series(entries)


def summarise(posterior: xr.Dataset, statistics: xr.Dataset, level: float) -> pd.DataFrame:
    """From the groups ``posterior`` and ``sample_stats``."""
    over = ("chain", "draw")
    columns = {
        "mean": posterior.mean(over),
        "sd": posterior.std(over, ddof=1),
        "lower": posterior.quantile((1 - level) / 2, over),
        "upper": posterior.quantile((1 + level) / 2, over),
    }
    if "importance_ess" in statistics.attrs:
        # Resampled draws look independent to ArviZ, however often they repeat.
        columns["ess"] = xr.full_like(columns["mean"], statistics.attrs["importance_ess"])
        columns["pareto_k"] = xr.full_like(columns["mean"], statistics.attrs["pareto_k"])
    else:
        columns["ess"] = az.ess(posterior)
        single = posterior.sizes["chain"] == 1
        columns["r_hat"] = columns["mean"] * np.nan if single else az.rhat(posterior)
    return pd.concat({name: _column(column) for name, column in columns.items()}, axis=1)
