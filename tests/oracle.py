"""The model by dense algebra on the n × n covariance. It shares no code with the package."""

import itertools
import math

import numpy as np

FLOORS = {"Interval": 2, "Rectangle": 4, "Box": 6, "Ring": 4, "Cylinder": 6, "Sphere": 1}


def kernel(name, r):
    r = np.minimum(r, 1)
    return (1 - r) ** 6 * (35 * r**2 + 18 * r + 3) / 3 if name == "wendland" else (1 - r**2) ** 3


def on_globe(x):
    lon, lat = np.radians(x).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


class FlatLevel:
    def __init__(self, x, level, kind, nc, buffer, domain=None, anisotropy=None):
        self.matrix = np.eye(x.shape[1]) if anisotropy is None else np.array(anisotropy, float)
        span = x if domain is None else np.array(list(itertools.product(*domain)), float)
        low, high = self.flat(span).min(axis=0), self.flat(span).max(axis=0)
        self.period = high[0] - low[0] if kind in ("Ring", "Cylinder") else None
        self.delta = (self.period / nc if self.period else max(high - low) / (nc - 1)) / 2**level
        steps = np.floor((high - low) / self.delta + 1e-10).astype(int)
        axes = [np.arange(-buffer, count + buffer + 1) for count in steps]
        if self.period:
            axes[0] = np.arange(nc * 2**level)
        self.nodes = low + self.delta * np.array(list(itertools.product(*axes)))
        self.locations = self.nodes @ self.matrix.T

    def flat(self, x):
        return np.linalg.solve(self.matrix, x.T).T

    def offsets(self, points):
        """From each point to each node, in spacings."""
        offsets = self.nodes[None] - points[:, None]
        if self.period:
            offsets[..., 0] -= self.period * np.round(offsets[..., 0] / self.period)
        return offsets / self.delta

    def raw(self, x, name, overlap, tensor):
        offsets = np.abs(self.offsets(self.flat(x))) / overlap
        if tensor:
            return kernel(name, offsets).prod(axis=2)
        return kernel(name, np.linalg.norm(offsets, axis=2))

    def autoregression(self, centre):
        steps = np.round(self.offsets(self.nodes)).astype(int)
        if np.ndim(centre) < 2:
            return np.diag(centre + np.zeros(len(steps))) - (np.abs(steps).sum(axis=2) == 1)
        stencils, matrix = centre + np.zeros((len(steps), 3, 3)), np.zeros(steps.shape[:2])
        for i, j in np.argwhere(np.abs(steps).max(axis=2) <= 1):
            matrix[i, j] = stencils[i, 1 + steps[i, j, 0], 1 + steps[i, j, 1]]
        return matrix


class GlobeLevel:
    def __init__(self, x, level, kind, start_level, domain, distance="great_circle"):
        self.chordal, steps = distance == "chordal", 2 ** (start_level + level - 1)
        self.delta, golden = 1.408 / steps, (1 + 5**0.5) / 2
        corners = [
            np.roll([0, a, b * golden], k) for a in (1, -1) for b in (1, -1) for k in range(3)
        ]
        points = [
            i * a + j * b + (steps - i - j) * c
            for a, b, c in itertools.combinations(corners, 3)
            if max(np.linalg.norm(p - q) for p, q in [(a, b), (b, c), (a, c)]) < 2.1
            for i in range(steps + 1)
            for j in range(steps + 1 - i)
        ]
        points = np.array(points) / np.linalg.norm(points, axis=1, keepdims=True)
        self.nodes = points[np.unique(points.round(7) + 0.0, axis=0, return_index=True)[1]]
        east, north = np.arctan2(self.nodes[:, 1], self.nodes[:, 0]), np.arcsin(self.nodes[:, 2])
        self.locations = np.degrees(np.column_stack([east, north]))

    def distances(self, points):
        chords = np.linalg.norm(points[:, None] - self.nodes[None], axis=2)
        return chords if self.chordal else 2 * np.arcsin(np.minimum(chords / 2, 1))

    def raw(self, x, name, overlap, tensor):
        return kernel(name, self.distances(on_globe(x)) / (overlap * self.delta))

    def autoregression(self, centre):
        matrix = np.diag(centre + np.zeros(len(self.nodes)))
        for i, distances in enumerate(self.distances(self.nodes)):
            near = np.flatnonzero((distances > 0) & (distances < self.delta))
            tangents = np.linalg.svd(self.nodes[i : i + 1])[2][1:]
            conditions = np.vstack([np.ones(len(near)), tangents @ self.nodes[near].T])
            matrix[i, near] = -np.linalg.lstsq(conditions, [1, 0, 0])[0]
        return matrix


def b_spline(offsets, width):
    """The one with `width` cells, at offsets from its left end, by its truncated powers."""
    terms = [
        (-1) ** k * math.comb(width, k) * np.maximum(offsets - k, 0) ** (width - 1)
        for k in range(width + 1)
    ]
    return np.where(offsets < width, sum(terms) / math.factorial(width - 1), 0)


def spline_loadings(points, alpha, widths, period=0, scale=None):
    """F for independent splines, at `points` in coarsest cells, with every node that is near.

    `scale` takes the nodes and their level, and gives the factors on their variances.
    """
    parts = []
    for level, (weight, width) in enumerate(zip(alpha, widths, strict=True)):
        places, around = points * 2**level, period * 2**level
        steps = np.array(list(itertools.product(range(width), repeat=points.shape[1])))
        nodes = (np.floor(places)[:, None] - steps).reshape(-1, points.shape[1])
        if around:
            nodes[:, 0] %= around
        nodes = np.unique(nodes, axis=0)
        offsets = places[:, None] - nodes
        if around:
            offsets[..., 0] %= around
        part = b_spline(offsets, width).prod(axis=2)
        part /= np.linalg.norm(part, axis=1, keepdims=True)
        factors = scale((nodes + width / 2) / 2**level, level) if scale else 1
        parts.append(part * np.sqrt(weight * factors))
    return np.hstack(parts)


class Field:
    """`geometry` and the keywords are plain dictionaries of the package's arguments."""

    def __init__(
        self, x, geometry, levels, a_wght, alpha, overlap=2.5, kernel="wendland", tensor=False,
        normalize=True, variance=None,
    ):  # fmt: skip
        kind = GlobeLevel if geometry["kind"] == "Sphere" else FlatLevel
        self.levels = [kind(x, level, **geometry) for level in range(levels)]
        self.shape, self.normalize = (kernel, overlap, tensor), normalize
        self.alpha, self.variance = alpha, variance or (lambda x: 1.0)
        centres = a_wght if isinstance(a_wght, list) else [a_wght] * levels
        self.roots = [
            level.autoregression(centre(level.locations) if callable(centre) else centre)
            for level, centre in zip(self.levels, centres, strict=True)
        ]

    def loadings(self, x):
        """F with covariance F Fᵀ."""
        parts = []
        for level, root, weight in zip(self.levels, self.roots, self.alpha, strict=True):
            part = np.linalg.solve(root.T, level.raw(x, *self.shape).T).T
            if self.normalize:
                part /= np.linalg.norm(part, axis=1, keepdims=True)
            scale = (weight(x) if callable(weight) else weight) * self.variance(x)
            parts.append(part * np.sqrt(scale + np.zeros(len(x)))[:, None])
        return np.hstack(parts)


def polynomial(x, degree, kind="Rectangle"):
    x = x[:, 1:] if kind in ("Ring", "Cylinder", "Sphere") else x
    terms = [
        x[:, list(factors)].prod(axis=1)
        for order in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(x.shape[1]), order)
    ]
    return np.array(terms).reshape(-1, len(x)).T


class Kriging:
    """Universal kriging with the covariance σ² (F Fᵀ + λ W⁻¹) and the trend columns T."""

    def __init__(self, loadings, trend, y, lam, weights=None, reml=False):
        self.loadings, self.trend, self.lam = loadings, trend, lam
        self.weights = np.ones(len(y)) if weights is None else weights
        matrix = loadings @ loadings.T + np.diag(lam / self.weights)
        self.inverse, self.root = np.linalg.inv(matrix), np.linalg.cholesky(matrix)
        self.omega = np.linalg.inv(trend.T @ self.inverse @ trend)
        self.params = self.omega @ trend.T @ self.inverse @ y
        self.solved = self.inverse @ (y - trend @ self.params)
        replicates, freedom = y.size // len(y), len(y) - reml * trend.shape[1]
        self.sigma2 = np.sum((y - trend @ self.params) * self.solved) / (freedom * replicates)
        determinant = np.linalg.slogdet(matrix)[1] - reml * np.linalg.slogdet(self.omega)[1]
        self.llf = -replicates * (freedom * (1 + np.log(2 * np.pi * self.sigma2)) + determinant) / 2
        self.tau = np.sqrt(lam * self.sigma2)
        self.bse = np.sqrt(self.sigma2 * np.diag(self.omega))
        projector = self.inverse - self.inverse @ trend @ self.omega @ trend.T @ self.inverse
        self.edf = len(y) - lam * np.sum(np.diag(projector) / self.weights)
        self.resid = (self.solved.T * lam / self.weights).T
        self.loo_resid = (self.solved.T / np.diag(projector)).T
        self.loo_se = np.sqrt(self.sigma2 / np.diag(projector))
        mean_square = np.mean(self.weights * self.resid.T**2)
        self.gcv = mean_square / (1 - self.edf / len(y)) ** 2

    def predict(self, loadings, trend):
        """The mean and the covariance."""
        cross = loadings @ self.loadings.T
        whitened = np.linalg.solve(self.root, cross.T)
        rest = trend - whitened.T @ np.linalg.solve(self.root, self.trend)
        covariance = loadings @ loadings.T - whitened.T @ whitened
        covariance += rest @ self.omega @ rest.T
        return trend @ self.params + cross @ self.solved, self.sigma2 * covariance
