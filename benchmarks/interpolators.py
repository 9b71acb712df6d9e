"""Accuracy and speed of the classical interpolators, on one thread."""

import numpy as np
from measure import heading, row, timed
from threadpoolctl import threadpool_limits

from spatialkrig import interpolate

SQUARE = [(0, 1), (0, 1)]
AXIS = np.linspace(0, 1, 101)


def franke(x, y):
    x, y = 9 * x, 9 * y
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def franke_sample(seed, outliers=150):
    """1,000 noisy points on Franke's function, and then points uniform in the unit cube."""
    rng = np.random.default_rng(seed)
    x = rng.random((1000, 2))
    y = franke(*x.T) + rng.normal(0, 0.001, 1000)
    stray = rng.random((outliers, 3))
    return np.vstack([x, stray[:, :2]]), np.concatenate([y, stray[:, 2]])


def franke_error(fit):
    """The mean squared error on a 101 × 101 grid."""
    values = fit.predict_grid({"x": AXIS, "y": AXIS}).prediction.values
    return np.mean((values - franke(AXIS[:, None], AXIS)) ** 2)


def sphere_errors(seed, reduction):
    """Errors in the radius over the surface, after 80 of 180 points are moved out to up to 4."""
    rng = np.random.default_rng(seed)
    around, down = np.linspace(0, 2 * np.pi, 15, endpoint=False), np.linspace(0, np.pi, 12)
    u, v = np.meshgrid(around, down, indexing="ij")
    net = np.stack([np.cos(u) * np.sin(v), np.sin(u) * np.sin(v), np.cos(v)], axis=-1)
    net.reshape(-1, 3)[rng.choice(180, 80, replace=False)] *= rng.uniform(1, 4, (80, 1))
    fit = interpolate.robust_spline(
        (around, down),
        net,
        coefficients=(6, 5),
        reduction=reduction,
        periodic=(True, False),
        domain=[(0, 2 * np.pi), None],
    )
    return np.abs(np.linalg.norm(fit.predict_grid(shape=60).prediction, axis=-1) - 1)


def cracked_image(count, grain):
    """A 239 × 425 picture of shaded, grainy discs with `count` dark cracks, and where those are."""
    rng = np.random.default_rng(0)
    row, column = np.mgrid[:239, :425]
    image = np.stack([0.6 + 0.2 * np.sin(row / s + column / (2 * s)) for s in (17, 29, 41)], -1)
    for down, across, radius in rng.uniform((0, 0, 15), (239, 425, 60), (12, 3)):
        inside = 0.5 + 0.5 * np.tanh((radius - np.hypot(row - down, column - across)) / 2)
        image += inside[..., None] * (rng.uniform(0.35, 0.95, 3) - image)
    image += rng.normal(0, grain, image.shape)
    cracks = np.zeros((239, 425), dtype=bool)
    for start in rng.uniform((0, 0), (239, 425), (count, 2)):
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.15, 200))
        path = start + np.cumsum(np.column_stack([np.sin(heading), np.cos(heading)]), axis=0)
        cracks[tuple((path.astype(int) % cracks.shape).T)] = True
    image[cracks] = 0.05
    return image, cracks


def spread(errors, style):
    return f"median {np.median(errors):{style}}, worst {np.max(errors):{style}}"


def rows(samples):
    for outliers, reduction in ((0, 1), (0, None), (150, 1), (150, 500), (150, None), (700, None)):
        options = {"reduction": reduction, "domain": SQUARE}
        runs = [
            timed(interpolate.robust_spline, *franke_sample(seed, outliers), **options)
            for seed in range(samples)
        ]
        yield (
            f"`robust_spline`, Franke, {outliers} outliers, `reduction={reduction}`",
            "mean squared error: " + spread([franke_error(fit) for fit, _ in runs], ".2e"),
            np.median([seconds for _, seconds in runs]),
        )
    for reduction in (1000, None):
        errors, seconds = zip(
            *(timed(sphere_errors, seed, reduction) for seed in range(samples)), strict=True
        )
        case = f"`robust_spline`, sphere, `reduction={reduction}`"
        typical = spread(np.sqrt(np.mean(np.square(errors), axis=(1, 2))), ".1%")
        largest = spread(np.max(errors, axis=(1, 2)), ".1%")
        yield case, f"RMS error in radius: {typical}; largest: {largest}", np.median(seconds)
    for count, grain, reduction in ((4, 0.05, 2), (4, 0.06, 2), (12, 0.03, 2), (12, 0.03, None)):
        image, cracks = cracked_image(count, grain)
        options = {"coefficients": (40, 60), "reduction": reduction}
        fit, seconds = timed(interpolate.robust_spline, (range(239), range(425)), image, **options)
        yield (
            f"`robust_spline`, image, {count} cracks, grain {grain}, `reduction={reduction}`",
            f"flags {fit.outliers[cracks].mean():.1%} of crack pixels, "
            f"{fit.outliers[~cracks].mean():.2%} of the others (reduction {fit.reduction:.1f})",
            seconds,
        )
    for count in (1000, 4000):
        x = np.random.default_rng(0).random((count, 2))
        fit, seconds = timed(interpolate.rbf, x, franke(*x.T))
        case = f"`rbf`, Franke, {count:,} exact points, `shape` chosen"
        yield case, f"mean squared error: {franke_error(fit):.1e}", seconds
    axis = np.linspace(0, 1, 2000)
    fit, seconds = timed(interpolate.grid_spline, (axis, axis), franke(axis[:, None], axis))
    case = "`grid_spline`, Franke, 2,000 × 2,000"
    yield case, f"mean squared error: {franke_error(fit):.1e}", seconds


def run():
    heading("Classical interpolators", "case", "result", "seconds per fit")
    with threadpool_limits(1):
        for case, result, seconds in rows(40):
            row(case, result, f"{seconds:.2f}")
