"""The threshold's bootstrap draws against quantreg::boot.rq on the same index matrix."""

import subprocess

import numpy as np
import pytest

from emistats import datasets, emi
from emistats.fit import fitted_of
from emistats.inference.draws import draw_generator
from emistats.numerics.quantile_regression import check_loss

BOOT_RQ = """
read <- function(name) as.matrix(read.table(name))
draws <- quantreg::boot.rq(read("x"), drop(read("y")), tau = drop(read("tau")), bsmethod = "xy", U = read("rows"))$B
writeBin(as.vector(t(draws)), "draws")
"""


@pytest.mark.r
@pytest.mark.parametrize(("scheme", "tau0", "digits"), [("pairs", 0.8, 4), ("pairs", 0.2, 1), ("block", 0.9, 4)])
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_each_draw_has_the_check_loss_of_boot_rq(tmp_path, scheme, tau0, digits):
    data = datasets.load_market().head(600).round({"loss": digits, "marketret": digits, "mktsd": digits})
    fit = emi("loss ~ marketret + mktsd", data, tau0=tau0, tail="conditional", scale="~ 1")
    boot = fit.bootstrap(60, scheme, seed=3)
    counts = [boot._resampler.weights(fitted_of(fit).sample, draw_generator(3, number)) for number in range(60)]
    rows = np.array([np.repeat(np.arange(600), count.astype(int)) for count in counts])
    x, y = fitted_of(fit).sample.rows.x, data.loss.to_numpy()
    for name, values in {"x": x, "y": y, "tau": [tau0], "rows": rows.T + 1}.items():
        np.savetxt(tmp_path / name, values)
    subprocess.run(["Rscript", "-e", BOOT_RQ], cwd=tmp_path, check=True, timeout=120)

    theirs = np.fromfile(tmp_path / "draws").reshape(60, 3)
    ours = boot.draws[fit.params.index].to_numpy()
    losses = [
        [check_loss((y - x @ b)[at], tau0).sum() for b, at in zip(draws, rows, strict=True)] for draws in (ours, theirs)
    ]
    np.testing.assert_allclose(*losses, rtol=1e-9)
