"""Example data, from the R packages fields (Nychka and others), sp (Pebesma and Bivand) and gstat
(Pebesma and Graeler), all under the GPL ≥ 2.
"""

from pathlib import Path

import pandas as pd
import xarray as xr

__all__ = [
    "colorado_elevation",
    "colorado_monthly",
    "colorado_stations",
    "global_co2",
    "meuse_cells",
    "meuse_soil",
    "midwest_ozone",
    "swiss_rain",
]

_DEGREES = {"lon": "degrees_east", "lat": "degrees_north"}


def _table(name: str) -> pd.DataFrame:
    package = Path(__file__).parent
    # A wheel carries the files inside the package; a checkout has them beside it.
    folder = package / "_examples" if (package / "_examples").is_dir() else package.parent / "data"
    return pd.read_csv(folder / f"{name}.csv", dtype={"station": str})


def _meuse(name: str, units: dict[str, str]) -> pd.DataFrame:
    frame = _table(name).astype({"ffreq": "category", "soil": "category"})
    credit = "meuse of the R package sp (GPL >= 2), collected by Rikken and Van Rijn (1993)"
    frame.attrs = {"units": {"x": "m", "y": "m"} | units, "source": credit}
    return frame


def _read(name: str, origin: str, units: dict[str, str]) -> pd.DataFrame:
    frame = _table(name)
    credit = f"{origin} of the R package fields 14.1 (Nychka and others, GPL >= 2)"
    frame.attrs = {"units": _DEGREES | units, "source": credit}
    return frame


def colorado_stations() -> pd.DataFrame:
    """376 weather stations in and around Colorado, from `COmonthlyMet` of fields.

    The columns are `station`, `lon`, `lat`, `elev` (m), `tmean`, `tmin` and `tmax`. The last two
    are the March to May means for 1960–1990 of the daily minimum and maximum in °C, and `tmean` is
    their average. 163 stations lack all three.

    Examples
    --------
    >>> sk.datasets.colorado_stations().shape
    (376, 7)
    """
    temperatures = dict.fromkeys(("tmean", "tmin", "tmax"), "degC")
    return _read("colorado_stations", "COmonthlyMet", {"elev": "m"} | temperatures)


def colorado_monthly() -> pd.DataFrame:
    """Monthly records of 1968–1997 at some of the `colorado_stations`, from `COmonthlyMet`.

    The columns are `station`, `lon`, `lat`, `elev` (m), `date` (the first of the month) and `tmax`,
    the mean daily maximum in °C, which is NaN in the gaps.

    Examples
    --------
    >>> sk.datasets.colorado_monthly().date.nunique()
    360
    """
    wide = _read("colorado_monthly", "COmonthlyMet", {"elev": "m", "tmax": "degC"})
    frame = wide.melt(["station", "lon", "lat", "elev"], var_name="date", value_name="tmax")
    frame["date"] = pd.to_datetime(frame["date"])
    frame.attrs = wide.attrs
    return frame


def colorado_elevation() -> xr.Dataset:
    """`elev` (m) on a grid of about 4 km over the same area, from `COmonthlyMet` of fields.

    Examples
    --------
    >>> dict(sk.datasets.colorado_elevation().sizes)
    {'lat': 119, 'lon': 205}
    """
    frame = _read("colorado_elevation", "COmonthlyMet", {"elev": "m"})
    grid = xr.Dataset.from_dataframe(frame.set_index(["lat", "lon"]))
    for name, unit in frame.attrs["units"].items():
        grid[name].attrs["units"] = unit
    return grid.assign_attrs(source=frame.attrs["source"])


def midwest_ozone() -> pd.DataFrame:
    """8-hour ozone at 153 sites on 89 days of 1987, with gaps, from `ozone2` of fields.

    The columns are `station`, `lon`, `lat`, `date` and `ozone` (ppb).

    Examples
    --------
    >>> sk.datasets.midwest_ozone().date.nunique()
    89
    """
    frame = _read("midwest_ozone", "ozone2", {"ozone": "ppb"})
    frame["date"] = pd.to_datetime(frame["date"])
    return frame


def global_co2() -> pd.DataFrame:
    """26,633 simulated satellite readings: `lon`, `lat` and `co2` (ppm).

    From `CO2` of fields, provided by Dorit Hammerling and Randy Kawa.

    Examples
    --------
    >>> len(sk.datasets.global_co2())
    26633
    """
    return _read("global_co2", "CO2 (provided by Dorit Hammerling and Randy Kawa)", {"co2": "ppm"})


def meuse_soil() -> pd.DataFrame:
    """155 samples of topsoil from a flood plain of the Meuse, from `meuse` of sp.

    `x` and `y` are in metres, in EPSG:28992. `cadmium`, `copper`, `lead` and `zinc` are in ppm, and
    `elev` in metres above the river bed. `dist` is the distance to the river, from 0 to 1; `ffreq`
    is the class of flooding, of which 1 is the most frequent; and `soil` is the type of soil.

    Examples
    --------
    >>> int(sk.datasets.meuse_soil().zinc.median())
    326
    """
    metals = dict.fromkeys(("cadmium", "copper", "lead", "zinc"), "ppm")
    return _meuse("meuse_soil", metals | {"elev": "m"})


def meuse_cells() -> pd.DataFrame:
    """That flood plain in cells of 40 m, with `x`, `y`, `dist`, `ffreq` and `soil`.

    From `meuse.grid` of sp.

    Examples
    --------
    >>> len(sk.datasets.meuse_cells())
    3103
    """
    return _meuse("meuse_cells", {})


def swiss_rain() -> pd.DataFrame:
    """One day's rain at 467 Swiss gauges, from `sic97` of gstat.

    The columns are `station`, `x` and `y` (m from the middle of the country), `rain` (mm), and
    `given`, which marks the 100 gauges that the Spatial Interpolation Comparison of 1997 gave out.

    Examples
    --------
    >>> float(sk.datasets.swiss_rain().rain.max())
    58.5
    """
    frame = _table("swiss_rain")
    credit = "sic97 of the R package gstat (GPL >= 2), by Gregoire Dubois and others"
    frame.attrs = {"units": {"x": "m", "y": "m", "rain": "mm"}, "source": credit}
    return frame
