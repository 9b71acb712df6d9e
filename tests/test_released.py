"""Model files and pickles that a release wrote, with the figures that it gave for them."""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from support import assert_close

import spatialkrig as sk

KEPT = Path(__file__).parent / "released"
SAVED = sorted(path for kind in ("nc", "pickle") for path in KEPT.glob(f"*/*.{kind}"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.name}")
@pytest.mark.filterwarnings("ignore:under (transform|family).*the prediction reaches")
def test_a_saved_fit_gives_the_figures_of_its_release_and_keeps_them_when_saved_again(path):
    figures = json.loads(path.with_name("figures.json").read_text())
    fit = sk.load(path) if path.suffix == ".nc" else pickle.loads(path.read_bytes())
    for copy in (fit, pickle.loads(pickle.dumps(fit))):
        result = copy.predict(pd.DataFrame(figures["places"]), level=0.9)
        for name, expected in figures[path.stem].items():
            assert_close(result[name], expected, 1e-8)
