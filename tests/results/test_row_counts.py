"""Rows that are marked or counted: on either side, at either bound, and however they arrive."""

import io
import itertools
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from emistats import emi
from emistats.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::emistats.ExtrapolationWarning")


@pytest.mark.parametrize("tau0", [0.773, 0.213])
@pytest.mark.parametrize("tail", [{}, {"tail": "conditional", "scale": "~ x"}], ids=["pooled", "regression"])
def test_a_response_on_its_quantile_does_not_exceed_it(data, by_hand, tau0, tail):
    fit = emi("y ~ x + g", data, tau0, solver="newton", **tail)
    x = by_hand.design(data)
    residual = data["y"] - x @ by_hand.quantile_regression(x, data["y"], tau0, np.ones(len(data)))
    assert (residual.abs() < 1e-7).sum() == 3  # a quantile regression passes through a row for each coefficient
    assert list(fit.augment(tau=tau0)[".exceeded"]) == list(np.sign(tau0 - 0.5) * residual > 1e-7)


@pytest.mark.parametrize("bound", ["low", "high"])
def test_rows_are_flagged_on_either_bound_of_the_shape(data, read, bound):
    free = emi("y ~ x + g", data, 0.773, solver="newton").tail_params(exact=True)["shape"]
    cut = free.sort_values().iloc[200] + 1e-4
    bounds, held = ((cut, 2), free < cut) if bound == "low" else ((-0.5, cut), free > cut)
    fit = emi("y ~ x + g", data, 0.773, solver="newton", shape_bounds=bounds)
    assert 100 < held.sum() < 500
    assert f"Flagged rows: {held.sum()} with the shape on a bound" in read.text(fit.summary(2))


@pytest.fixture
def fit(data):
    return emi("y ~ x + relative", data, 0.773, solver="newton")


@pytest.fixture
def rows():
    """Each pairing of a value below the training range, one inside it, one above it, and a gap.

    Nine of the 16 rows are complete, and eight of those have a value outside.
    """
    return pd.DataFrame(itertools.product([-3, 0, 3, np.nan], [0.1, 1, 5, np.nan]), columns=["x", "relative"])


@pytest.mark.parametrize(
    "pieces",
    [
        lambda rows: [rows],
        lambda rows: [rows[:7], rows[7:]],
        lambda rows: [rows.to_numpy()],
        lambda rows: [rows.to_numpy().tolist()],
        lambda rows: rows.to_dict("records"),
        lambda rows: [row for _, row in rows.iterrows()],
    ],
    ids=["frame", "frames", "array", "lists", "dicts", "series"],
)
def test_a_predictor_counts_only_complete_rows_as_outside(fit, rows, pieces):
    predictor = fit.predictor()
    np.testing.assert_allclose(np.hstack(list(predictor.stream(pieces(rows)))), fit.predict(rows))
    assert (predictor.n_rows, predictor.n_outside) == (16, 8)


@pytest.mark.parametrize("lines_at_once", [1, 5, 100])
def test_the_shells_counts_cover_the_whole_pipe(fit, rows, tmp_path, monkeypatch, capsys, lines_at_once):
    fit.save(tmp_path / "m.emi")
    lines = iter(rows.to_csv(index=False, na_rep="NA").encode().splitlines(keepends=True))
    pipe = SimpleNamespace(read=lambda _: b"".join(itertools.islice(lines, lines_at_once)))
    monkeypatch.setattr("sys.stdin", SimpleNamespace(isatty=lambda: False, buffer=pipe))
    assert main(["predict", str(tmp_path / "m.emi"), "--tau", "0.99", "0.999", "--format", "csv"]) == 0
    out, err = capsys.readouterr()
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)), fit.predict(rows, [0.99, 0.999]))
    assert re.findall(r"(\d+) rows: (\d+) incomplete, (\d+) outside", err) == [("16", "7", "8")]
