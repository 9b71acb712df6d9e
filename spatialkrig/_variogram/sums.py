"""Half the products of the differences of pairs, summed in their bins."""

from dataclasses import replace
from itertools import islice

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._solver.compiled import compiled
from spatialkrig._solver.threads import in_parallel
from spatialkrig._variogram.pairs import Ground, Lags, binned, candidates

# So many batches of pairs are shared among the threads at a time.
_TOGETHER = 8


@compiled
def _products(
    left: Floats, right: Floats, first: Integers, second: Integers, bins: Integers, count: int
) -> Floats:
    total = np.zeros((count, left.shape[1]))
    for pair in range(len(bins)):
        i, j, own = first[pair], second[pair], total[bins[pair]]
        for column in range(left.shape[1]):
            own[column] += (left[i, column] - left[j, column]) * (
                right[i, column] - right[j, column]
            )
    return total / 2


def bin_sums(
    ground: Ground, every: list[Lags], left: Floats, right: Floats, covariance: Floats | None
) -> tuple[Floats, float]:
    """For each of the lags and each bin: the number of pairs, the sum of their distances, that of
    their semivariances under the `covariance`, and the sum for each column. Also the least share of
    the pairs that any of them has used.
    """
    count, groups = len(every[0].edges) - 1, dict[Lags, list[int]]()
    totals, least = np.zeros((len(every), count, 3 + left.shape[1])), 1.0
    for number, lags in enumerate(every):
        groups.setdefault(replace(lags, azimuth=lags.azimuth and 0.0), []).append(number)

    def summed(first: Integers, second: Integers, bins: Integers, distances: Floats) -> Floats:
        expected = 0 * distances
        if covariance is not None:
            variances = covariance.diagonal()
            expected = (variances[first] + variances[second]) / 2 - covariance[first, second]
        plain = [np.bincount(bins, weights, count) for weights in (None, distances, expected)]
        return np.column_stack([*plain, _products(left, right, first, second, bins, count)])

    def of_batch(job: tuple[list[Lags], tuple[Integers, Integers]]) -> list[Floats]:
        return [summed(*found) for found in binned(ground, job[0], *job[1])]

    for key, numbers in groups.items():
        (batches, share), group = candidates(ground, key), [every[number] for number in numbers]
        while jobs := [(group, pairs) for pairs in islice(batches, _TOGETHER)]:
            totals[numbers] += np.sum(in_parallel(of_batch, jobs), axis=0)
        least = min(least, share)
    return totals, least
