"""Safeguards that no sound model sets off, so each test alters the package to give one something to find."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from emistats import EmiError, EmiFit, RevisionWarning, emi, load
from emistats.fit import fitted_of
from emistats.storage import archive
from emistats.tails.kinds import KINDS

RERUNS = {
    "predict": lambda fit, new: fit.predict(new, exact=True),
    "expected_shortfall": lambda fit, new: fit.expected_shortfall(new, exact=True),
    "exceedance_probability": lambda fit, new: fit.exceedance_probability(new, 6, exact=True),
    "return_level": lambda fit, new: fit.return_level(new, 200, exact=True),
    "tail_params": lambda fit, new: fit.tail_params(new, exact=True),
    "solve_mpec": lambda fit, _: fit.solve_mpec().shape,
}


@pytest.mark.parametrize("name", RERUNS)
def test_exact_results_of_an_old_revision_are_those_of_a_fresh_fit(data, new, tmp_path, monkeypatch, name):
    right = emi("y ~ x + g", data, 0.773, solver="newton")
    old = emi("y ~ x + g", data, 0.773, solver="newton", shape_bounds=(0.4, 0.5))
    EmiFit(replace(fitted_of(old), settings=fitted_of(right).settings)).save(tmp_path / "m.emi")
    expected = RERUNS[name](right, new)
    monkeypatch.setattr(KINDS["pooled"], "revision", KINDS["pooled"].revision + 1)
    fit = load(tmp_path / "m.emi")
    with pytest.warns(RevisionWarning):
        assert_allclose(RERUNS[name](fit, new), expected, rtol=1e-6)
    assert_allclose(fit.predict(new), old.predict(new))


@pytest.mark.parametrize("limit", ["MAX_MODEL_BYTES", "MAX_MODEL_DOCUMENT_BYTES"])
def test_the_size_limits_count_every_unpacked_byte(named_case, tmp_path, monkeypatch, limit):
    named_case("pooled-lower").fit.save(tmp_path / "m.emi")
    with zipfile.ZipFile(tmp_path / "m.emi") as file:
        size = sum(len(file.read(name)) for name in (["model.json"] if "DOCUMENT" in limit else file.namelist()))
    monkeypatch.setattr(archive, limit, size)
    assert load(tmp_path / "m.emi").nobs == 600
    monkeypatch.setattr(archive, limit, size - 1)
    with pytest.raises(EmiError, match="would unpack to"):
        load(tmp_path / "m.emi")
    assert load(tmp_path / "m.emi", trusted=True).nobs == 600


@pytest.mark.r
@pytest.mark.parametrize("error", [1e-3, -1e-3])
@pytest.mark.parametrize("name", ["pooled-lower", "regression-upper-relative"])
def test_the_cross_check_finds_one_wrong_row_in_either_direction(named_case, monkeypatch, name, error):
    case = named_case(name)
    kind, label = KINDS[case.kind], 345
    params = kind.params

    def wrong_in_one_row(tail, rows, threshold):
        found, off = params(tail, rows, threshold), error * np.any(rows.x == case.data.loc[label, "x"], axis=1)
        return replace(found, shape=found.shape + off, scale=found.scale * (1 + off))

    monkeypatch.setattr(kind, "params", wrong_in_one_row)
    failed = case.fit.cross_check().table.query("gap > tolerance")
    assert [quantity.split()[-4::3] for quantity in failed["quantity"]] == [
        [measure, str(label)] for measure in ("shape", "scale", "quantile")
    ]
    assert_allclose(failed["gap"][:2], abs(error), rtol=0.02)
