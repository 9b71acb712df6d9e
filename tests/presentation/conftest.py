"""Small fits that the tests of plots and reports share."""

import numpy as np
import pandas as pd
import pytest
from support import wavy

import spatialkrig as sk


@pytest.fixture(scope="session")
def plane_fit():
    x, y = wavy(80)
    return sk.fit(x, y, lattice=sk.Lattice(sk.Rectangle(nc=4, buffer=2), levels=2, a_wght=5))


@pytest.fixture(scope="session")
def line_fit():
    x, y = wavy(50, dimension=1)
    return sk.fit(x, y, lattice=sk.Lattice(levels=2))


@pytest.fixture(scope="session")
def box_fit():
    return sk.fit(
        *wavy(25, dimension=3), lattice=sk.Lattice(sk.Box(nc=2, buffer=1), levels=1), lam=0.1
    )


@pytest.fixture(scope="session")
def pacific_fit():
    """Latitude first, across the date line, and rising by 1 for each degree east of 170°E."""
    x, y = wavy(60, noise=0.05)
    lon = 170 + 20 * x[:, 0]
    places = pd.DataFrame({"lat": -50 + 10 * x[:, 1], "lon": (lon + 180) % 360 - 180})
    return sk.fit(places, lon - 170 + 0.1 * y, lattice=sk.Lattice(levels=1), lam=0.1)


@pytest.fixture(scope="session")
def replicate_fit():
    x, y = wavy(25, dimension=1)
    days = pd.date_range("2020-03-01", periods=2, name="day")
    values = pd.DataFrame(np.column_stack([y, 10 - y]), columns=days)
    return sk.fit(x, values, lattice=sk.Lattice(levels=1), lam=0.01)


@pytest.fixture(scope="session")
def robust_fit():
    """The rows 'site 7' and 'site 30' hold gross errors."""
    x, y = wavy(70, noise=0.1)
    y[[7, 30]] = 40, -25
    values = pd.Series(y, pd.Index([f"site {row}" for row in range(70)], name="site"))
    lattice = sk.Lattice(sk.Rectangle(nc=6, buffer=2), levels=1, a_wght=4.5)
    return sk.fit(x, values, lattice=lattice, robust=True)


@pytest.fixture(scope="session")
def operator_fit():
    """Each observation is the mean of the field at two places."""
    x, y = wavy(48)
    means = np.kron(np.eye(24), [0.5, 0.5])
    return sk.fit(x, means @ y, operator=means, lattice=sk.Lattice(levels=1), lam=0.1)


@pytest.fixture
def written(tmp_path):
    """Writes a report, and gives its text."""

    def write(fit, field=None, **options):
        sk.report(fit, tmp_path / "report.html", field, **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write
