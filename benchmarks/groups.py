"""What offsets for groups cost, as the time of a fit with them over that of one without."""

import time
import warnings

import numpy as np
from measure import heading, row
from simulation import Setting, field_of, survey

import spatialkrig as sk

SETTING = Setting("groups", 1, rows=20_000, covariates=0, reach=0.15)
# The label of each row of a table.
GROUPINGS = {
    "20 laboratories, each all over the map": lambda table, rng: rng.integers(20, size=len(table)),
    "200 tracks across the map": lambda table, _: (200 * table.y).astype(int),
    "2,500 villages": lambda table, _: 50 * (50 * table.x).astype(int) + (50 * table.y).astype(int),
    "2,000 observers, each all over the map": lambda table, rng: rng.integers(
        2000, size=len(table)
    ),
}


def timed(formula, table):
    start = time.perf_counter()
    return sk.fit_formula(formula, table), time.perf_counter() - start


def run():
    columns = ("time over a fit without", "functions over its", "variance over the truth")
    heading(f"Offsets for groups, on {SETTING.rows:,} rows", "groups", *columns)
    rng = np.random.default_rng(0)
    table = survey(SETTING, field_of(SETTING, rng), SETTING.rows, "even", rng)
    with warnings.catch_warnings(action="ignore"):
        timed("value ~ (1 | g)", table.head(3000).assign(g=np.arange(3000) % 9))
        plain, seconds = timed("value ~ 1", table)
        for name, labels_of in GROUPINGS.items():
            labels = np.asarray(labels_of(table, rng))
            offsets = rng.normal(0, SETTING.noise, labels.max() + 1)
            grouped = table.assign(g=labels, value=table.value + offsets[labels])
            fit, with_groups = timed("value ~ (1 | g)", grouped)
            functions = fit.terms.n_basis["field"] / plain.terms.n_basis["field"]
            variance = fit.terms.variance["(1 | g)"] / offsets.var(ddof=1)
            row(name, *(f"{ratio:.2f}" for ratio in (with_groups / seconds, functions, variance)))
