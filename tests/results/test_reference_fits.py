"""Each tail still gives the numbers that scripts/store_reference_fits.py stored for it."""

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
