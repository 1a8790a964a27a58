import datetime
import json
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emistats import EmiError, emi, load
from emistats.storage import archive

SAVED = Path(__file__).with_name("saved")
MODELS = [
    ("y ~ a + b", {}),
    ("y ~ poly(a, 2) + g + flag", {"spline": "additive", "tau0": 0.2, "weights": "w"}),
    ("y ~ . - day - w", {"tail": "conditional"}),
    ("log(y) ~ bs(a, df=4) + factor(b)", {"tail": "conditional", "scale": "~ g", "solver": "newton"}),
]


def simulated(seed=0, n=300):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "a": rng.uniform(size=n),
            "b": rng.integers(0, 4, n),
            "g": pd.Categorical(rng.choice(["z", "é", "x"], n), ["z", "unused", "x", "é"]),
            "flag": pd.array([None, *(rng.random(n - 1) < 0.5)], dtype="boolean"),
            "w": rng.uniform(0.5, 2, n),
            "day": pd.date_range("2020-01-01", periods=n),
        }
    )
    return data.assign(y=np.exp(data.a + 0.1 * data.b + rng.normal(size=n) / 2))


@pytest.fixture(scope="module")
def fit():
    return emi("y ~ a + b", simulated())


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.emi"
    fit.save(path)
    return path


def edited(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        document = json.loads(old.read("model.json"))
        change(document)
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "model.json" else old.read(name))
    return target


@settings(max_examples=16)
@given(st.integers(0, 1000), st.sampled_from(MODELS))
def test_loaded_and_pickled_fits_predict_identically(tmp_path_factory, seed, model):
    path, new = tmp_path_factory.mktemp("model") / "m.emi", simulated(seed + 1, 20)
    fit = emi(model[0], simulated(seed), **model[1])
    fit.save(path)
    for twin in (load(path), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_series_equal(twin.predict(new), fit.predict(new), check_exact=True)
        pd.testing.assert_frame_equal(twin.tail_params(exact=True), fit.tail_params(exact=True), check_exact=True)


@pytest.mark.parametrize(("formula", "options"), MODELS)
def test_a_loaded_fit_does_all_that_the_original_did(tmp_path, formula, options):
    fit, new = emi(formula, simulated(), **options), simulated(1, 20)
    fit.save(tmp_path / "m.emi")
    twin = load(tmp_path / "m.emi")
    assert str(twin.summary(5)) == str(fit.summary(5))
    pd.testing.assert_frame_equal(twin.augment(), fit.augment())
    pd.testing.assert_series_equal(twin.update(new).predict(), fit.update(new).predict())
    twin.save(tmp_path / "again.emi")
    assert (tmp_path / "again.emi").read_bytes() == (tmp_path / "m.emi").read_bytes()


def test_a_new_process_predicts_identically(fit, saved):
    code = "import sys, emistats; print(emistats.load(sys.argv[1]).predict().to_numpy().tobytes().hex())"
    printed = subprocess.run([sys.executable, "-c", code, saved], check=True, capture_output=True, text=True).stdout
    assert printed.strip() == fit.predict().to_numpy().tobytes().hex()


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=300, name="day"),
        pd.date_range("2020-01-01", periods=300, tz="Europe/Berlin"),
        pd.date_range("2020-01-01", periods=300, tz=datetime.timezone(datetime.timedelta(hours=-5))),
        pd.Index(pd.date_range("2020-01-01", periods=300).date),
        pd.period_range("2000-01", periods=300, freq="M"),
        pd.to_timedelta(np.arange(300) ** 2, unit="s"),
        pd.Index([f"row {i // 2}" for i in range(300)]),
        pd.Index([1, "two", 3.5] * 100),
        pd.MultiIndex.from_product([["p", "q"], range(150)], names=["firm", "t"]),
    ],
)
def test_row_labels_survive(tmp_path, index):
    emi("y ~ a", simulated().set_axis(index), solver="newton").save(tmp_path / "m.emi")
    pd.testing.assert_index_equal(load(tmp_path / "m.emi").predict().index, index)


@settings(max_examples=400)
@given(st.data())
def test_a_file_cut_or_altered_anywhere_loads_the_same_or_is_refused(fit, saved, data):
    content = bytearray(saved.read_bytes())
    # The zip directory at the end is small but holds most of the ways to go wrong.
    at = data.draw(st.integers(0, len(content) - 1) | st.integers(len(content) - 900, len(content) - 1))
    change = data.draw(st.integers(0, 255))
    content[at] ^= change
    saved.with_name("bad.emi").write_bytes(content if change else content[:at])
    try:
        twin = load(saved.with_name("bad.emi"))
    except EmiError:
        return
    pd.testing.assert_series_equal(twin.predict(), fit.predict(), check_exact=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=2), "version 2.*upgrade"),
        (lambda d: d.update(formula="y ~ a + I(__import__('os').getpid() * b)"), "cannot load"),
        (lambda d: d.update(formula="y ~ a + np.load(b)"), "not one of the functions"),
        (lambda d: d.update(formula="y ~ b + a"), "no longer gives"),
        (lambda d: d["model"].update(record="Popen"), "damaged"),
        (lambda d: d["model"]["tail"]["spline"]["pieces"].update(shape=[1, 6, 4, 2]), "does not fit"),
        (lambda d: d["data"]["index"]["levels"][0].update(range=[0, 10**12, 1]), "differ in length"),
        (lambda d: d["witness"].update(dtype="O"), "damaged"),
    ],
)
def test_edited_files_are_refused(saved, tmp_path, change, message):
    with pytest.raises(EmiError, match=message):
        load(edited(saved, tmp_path / "edited.emi", change))


def test_the_size_limit_yields_to_trust(saved, monkeypatch):
    monkeypatch.setattr(archive, "MAX_MODEL_BYTES", 1000)
    with pytest.raises(EmiError, match="trusted=True"):
        load(saved)
    assert load(saved, trusted=True).nobs == 300


@pytest.mark.parametrize(
    ("failure", "raised"), [(OSError(28, "No space left"), EmiError), (KeyboardInterrupt, KeyboardInterrupt)]
)
def test_a_failed_save_leaves_the_old_file_whole(fit, tmp_path, monkeypatch, failure, raised):
    def fail(_):
        raise failure

    (tmp_path / "m.emi").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        fit.save(tmp_path / "m.emi")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("m.emi", b"old")]


def test_bad_paths_are_named(fit, tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "m.emi", None):
        with pytest.raises(EmiError):
            fit.save(path)
        with pytest.raises(EmiError):
            load(path)


@pytest.mark.parametrize("name", ["pooled", "automatic", "regression"])
@pytest.mark.parametrize("version", range(1, archive.VERSION + 1))
def test_files_of_every_format_version_open_whole(version, name):
    fit = load(SAVED / f"version{version}" / f"{name}.emi")
    rows = pd.read_csv(SAVED / f"version{version}" / "predictions.csv")
    np.testing.assert_allclose(fit.predict(rows), rows[name], rtol=1e-9)
    assert np.isfinite(fit.bootstrap(5).conf_int()).all(axis=None)
