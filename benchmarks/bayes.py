"""The Bayesian layer beside PyMC's own Gaussian processes.

Times include building and compiling each model. Prefer PyMC 6: from pip, PyMC 5 has no BLAS,
which slows its own processes threefold.
"""

import numpy as np
import xarray as xr
from measure import heading, row, timed
from small_data import simulated

import spatialkrig as sk

# PyMC's own process would take an hour with the default chains, so it gets short ones.
PEER_CHAINS = {"chains": 2, "cores": 2, "progressbar": False, "compute_convergence_checks": False}


def least_effective(idata, names):
    import arviz as az

    return min(float(az.ess(idata.posterior[name].values)) for name in names)


def colorado(unit):
    fit = sk.fit_formula("tmean ~ elev", sk.datasets.colorado_stations().dropna())
    posterior, seconds = timed(sk.bayes.sample, fit, rng=0, progress=False)
    table, divergences = posterior.summary(), int(posterior.idata.sample_stats.diverging.sum())
    heading("Colorado, all defaults", "method", "seconds", "units", "R-hat", "ESS", "divergences")
    figures = f"{table.r_hat.max():.3f}", f"{table.ess.min():.0f}", divergences
    row(posterior.method, f"{seconds:.0f}", f"{seconds / unit:.0f}", *figures)


def matern_priors():
    import pymc as pm

    length, spread = pm.LogNormal("length", np.log(0.2), 0.7), pm.Gamma("sigma", 2, 2)
    return spread**2 * pm.gp.cov.Matern32(2, length), pm.Gamma("tau", 2, 2)


def marginal_process(x, y):
    import pymc as pm

    with pm.Model():
        covariance, noise = matern_priors()
        pm.gp.Marginal(cov_func=covariance).marginal_likelihood("y", x, y, sigma=noise)
        return pm.sample(100, tune=100, nuts_sampler="pymc", random_seed=0, **PEER_CHAINS)


def marginal(peers):
    x, y, _ = simulated(500, 1.5, 0.2, False, 0)
    fit, fitting = timed(sk.fit, x, y)
    heading("500 points", "sampler", "seconds", "least ESS", "ESS a second", "τ")

    def show(name, seconds, effective, tau):
        noise = f"{float(tau.mean()):.4f} ± {float(tau.std()):.4f}"
        row(name, f"{seconds:.0f}", f"{effective:.0f}", f"{effective / seconds:.2f}", noise)

    tables, maps = [], []
    for method, options in [("nuts", {"chains": 2, "draws": 500}), ("laplace", {})]:
        posterior, seconds = timed(
            sk.bayes.sample, fit, method=method, rng=0, progress=False, **options
        )
        tables.append(posterior.summary())
        maps.append(posterior.predict_grid(shape=30))
        show(
            f"ours, {method}",
            fitting + seconds,
            tables[-1].ess.min(),
            posterior.idata.posterior.tau,
        )
    if peers:
        idata, seconds = timed(marginal_process, x, y)
        effective = least_effective(idata, ["length", "sigma", "tau"])
        show("`pm.gp.Marginal`, Matérn 1.5", seconds, effective, idata.posterior.tau)
    heading(
        "NUTS against the Laplace method", "largest difference", "in NUTS's standard deviations"
    )
    for name, column in [("a parameter's mean", "mean"), ("a parameter's spread", "sd")]:
        row(name, f"{(abs(tables[0][column] - tables[1][column]) / tables[0].sd).max():.2f}")
    for name in ("prediction", "se"):
        row(name, f"{float((abs(maps[0][name] - maps[1][name]) / maps[0].se).max()):.3f}")


def large_field(count):
    """A Matérn 1.5 field of range 0.05 from random waves, whose frequencies are Student's t."""
    rng = np.random.default_rng(0)
    x, waves = rng.uniform(size=(count, 2)), 3000
    frequencies = rng.normal(size=(2, waves)) / np.sqrt(rng.chisquare(3, waves) / 3) / 0.05
    phases = rng.uniform(0, 2 * np.pi, waves)
    sums = [np.cos(part @ frequencies + phases).sum(axis=1) for part in np.array_split(x, 20)]
    return x, np.concatenate(sums) * np.sqrt(2 / waves) + rng.normal(0, 0.2, count)


def hilbert_process(x, y, new):
    """At the posterior mode of its 1,600 coefficients, since NUTS would take far longer."""
    import pymc as pm

    with pm.Model():
        covariance, noise = matern_priors()
        process = pm.gp.HSGP(m=[40, 40], c=1.3, cov_func=covariance, parametrization="noncentered")
        basis, spreads = process.prior_linearized(np.vstack([x, new]))
        basis = basis.eval()
        scaled = pm.Deterministic("scaled", spreads * pm.Normal("z", shape=basis.shape[1]))
        pm.Normal("y", pm.math.dot(basis[: len(x)], scaled), noise, observed=y)
        mode = pm.find_MAP(progressbar=False, maxeval=1000, seed=0)
    mean = basis[len(x) :] @ mode["scaled"]
    return xr.Dataset({"prediction": ("point", mean), "se_obs": ("point", 0 * mean + mode["tau"])})


def laplace_map(x, y, new):
    fit, fitting = timed(sk.fit, x, y, budget=sk.Budget(seconds=15))
    posterior, sampling = timed(sk.bayes.sample, fit, method="laplace", rng=0, progress=False)
    table = posterior.summary()
    remark = (
        f"{sum(fit.lattice.n_basis):,} functions; fit {fitting:.0f} s, sample {sampling:.0f} s; "
        f"Pareto k {table.pareto_k.max():.2f}, ESS {table.ess.min():.0f}"
    )
    return posterior.predict(new).assign_attrs(remark=remark)


def hsgp(unit, peers):
    x, y = large_field(25_000)
    heading("20,000 points", "method", "seconds", "units", "RMSE", "CRPS", "coverage", "notes")
    jobs = [("ours, laplace", laplace_map), ("`pm.gp.HSGP`, mode", hilbert_process)]
    for name, job in jobs if peers else jobs[:1]:
        prediction, seconds = timed(job, x[:20_000], y[:20_000], x[20_000:])
        scores = sk.scores(y[20_000:], prediction)[["rmse", "crps", "coverage"]]
        times = f"{seconds:.0f}", f"{seconds / unit:.0f}"
        row(name, *times, *(f"{s:.3f}" for s in scores), prediction.attrs.get("remark", ""))


def run(unit, peers):
    colorado(unit)
    marginal(peers)
    hsgp(unit, peers)
