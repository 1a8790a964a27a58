"""Each tail and option still gives the numbers that scripts/store_reference_fits.py stored for it."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "store_reference_fits.py"))


@pytest.mark.parametrize("tail", SCRIPT["TAILS"])
def test_the_fits_give_their_stored_values(tail):
    stored = pd.read_csv(SCRIPT["STORED"] / f"{tail}.csv", index_col=["fit", "quantity"])["value"]
    found = SCRIPT["reference_values"](tail)
    # trust-constr stops within about 1e-8 of the optimum, which shows in a coefficient near zero.
    assert found.to_dict() == pytest.approx(stored.to_dict(), rel=1e-6, abs=1e-7), (
        f"if the {tail} tail was meant to change, run `python scripts/store_reference_fits.py {tail}`"
    )


@pytest.mark.parametrize("option", SCRIPT["OPTIONS"])
def test_the_fits_with_an_option_give_their_stored_values(option):
    stored = pd.read_csv(SCRIPT["STORED"] / f"{option}.csv", index_col=["fit", "quantity"])["value"]
    found = SCRIPT["option_values"](option)
    assert list(found.index) == list(stored.index)
    for name, options in SCRIPT["OPTIONS"][option].items():
        # arch's optimiser stops early: a change in the last bit of the data moves these results by 4e-6.
        tolerance = 1e-3 if options.get("volatility") in ("gjr", "garch") else 1e-6
        assert found[name].to_dict() == pytest.approx(stored[name].to_dict(), rel=tolerance, abs=tolerance / 10), (
            f"if {name!r} was meant to change, run `python scripts/store_reference_fits.py {option}`"
        )
