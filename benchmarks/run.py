"""Speed, memory and accuracy beside the peers, as Markdown tables. Run it on an idle machine."""

import argparse

import families
import files
import geostatistics
import outliers
import satellite
import series
import small_data
import suite
from measure import unit_seconds

PARTS = (
    "satellite",
    "suite",
    "families",
    "series",
    "geostatistics",
    "files",
    "speed",
    "accuracy",
    "outliers",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--satellite", metavar="FILE", help="AllSatelliteTemps.RData")
    parser.add_argument("--suite", metavar="FOLDER", help="the real data sets, as CSV")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    parser.add_argument("--no-peers", action="store_true", help="leave out GPBoost and R")
    arguments = parser.parse_args()
    unit = unit_seconds()
    print(f"One unit is {unit:.2f} s.")
    if "satellite" in arguments.only and arguments.satellite:
        satellite.run(arguments.satellite, unit, not arguments.no_peers)
    elif "satellite" in arguments.only:
        print("The satellite rows need --satellite FILE.")
    for name, part in (("suite", suite), ("families", families)):
        if name in arguments.only and arguments.suite:
            part.run(arguments.suite, not arguments.no_peers)
        elif name in arguments.only:
            print(f"The rows of {name!r} need --suite FOLDER.")
    if "series" in arguments.only:
        series.run(arguments.suite, unit)
    if "geostatistics" in arguments.only:
        geostatistics.run(arguments.suite, unit, not arguments.no_peers)
    if "files" in arguments.only:
        files.run(unit)
    if "speed" in arguments.only:
        small_data.speed(unit)
    if "accuracy" in arguments.only:
        small_data.accuracy()
    if "outliers" in arguments.only:
        outliers.run()
