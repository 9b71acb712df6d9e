"""Speed, memory and accuracy beside the peers, as Markdown tables. Run it on an idle machine."""

import argparse

import bayes
import calibration
import covariates
import effects
import families
import files
import geostatistics
import groups
import interpolators
import large_data
import outliers
import satellite
import series
import small_data
import suite
from measure import unit_seconds

# Each takes the arguments, and the length of a unit of time.
PARTS = {
    "satellite": lambda given, unit: satellite.run(given.satellite, unit, given.peers),
    "suite": lambda given, _: suite.run(given.suite, given.peers),
    "families": lambda given, _: families.run(given.suite, given.peers),
    "covariates": lambda given, unit: covariates.run(given.suite, unit, given.peers),
    "series": lambda given, unit: series.run(given.suite, unit),
    "geostatistics": lambda given, unit: geostatistics.run(given.suite, unit, given.peers),
    "files": lambda _, unit: files.run(unit),
    "speed": lambda _, unit: small_data.speed(unit),
    "accuracy": lambda *_: small_data.accuracy(),
    "calibration": lambda *_: calibration.run(),
    "effects": lambda *_: effects.run(),
    "groups": lambda *_: groups.run(),
    "outliers": lambda *_: outliers.run(),
    "interpolators": lambda *_: interpolators.run(),
    "bayes": lambda given, unit: bayes.run(unit, given.peers),
    "large": lambda *_: large_data.run(),
}
NEEDS = {"satellite": "satellite", "suite": "suite", "families": "suite", "covariates": "suite"}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--satellite", metavar="FILE", help="AllSatelliteTemps.RData")
    parser.add_argument("--suite", metavar="FOLDER", help="the real data sets, as CSV")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=list(PARTS))
    parser.add_argument(
        "--no-peers", dest="peers", action="store_false", help="leave out GPBoost, R and PyMC's own"
    )
    arguments = parser.parse_args()
    for name in arguments.only:
        if name in NEEDS and getattr(arguments, NEEDS[name]) is None:
            print(f"\nThe rows of {name!r} need --{NEEDS[name]}.")
            continue
        # The machine's speed drifts, so each part has a unit of its own.
        print(f"\n# {name}: one unit is {(unit := unit_seconds()):.2f} s", flush=True)
        PARTS[name](arguments, unit)
