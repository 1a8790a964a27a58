import contextlib
import datetime
import json
import os
import pickle
import re
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot

import emistats
from emistats import EmiError, EmiFit, RevisionWarning, emi, load
from emistats.fit import fitted_of
from emistats.storage import archive
from emistats.tails.kinds import KINDS

SAVED = Path(__file__).with_name("saved")
MODELS = [
    ("y ~ a + b", {}),
    ("y ~ poly(a, 2) + g + flag", {"spline": "additive", "tau0": 0.2, "weights": "w"}),
    ("y ~ . - day - w", {"tail": "conditional"}),
    ("log(y) ~ bs(a, df=4) + factor(b)", {"tail": "conditional", "scale": "~ g", "solver": "newton"}),
    ("y ~ ns(a, df=3) + scale(w) + C(g, Sum):b", {"tail": "automatic", "tau0": 0.25}),
    ("y ~ cr(a, df=3, constraints='center') + cc(b, df=2, constraints='center') + poly(w, 2, raw=TRUE)", {}),
]
pytestmark = pytest.mark.filterwarnings("ignore::emistats.FormulaWarning", "ignore::emistats.CalibrationWarning")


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


@settings(max_examples=24)
@given(st.integers(0, 1000), st.sampled_from(MODELS))
def test_loaded_and_pickled_fits_predict_identically(tmp_path_factory, seed, model):
    path, new = tmp_path_factory.mktemp("model") / "m.emi", simulated(seed + 1, 20)
    fit = emi(model[0], simulated(seed), **model[1])
    fit.save(path)
    fit.save(path.with_name("bare.emi"), data=False)
    pd.testing.assert_series_equal(load(path.with_name("bare.emi")).predict(new), fit.predict(new), check_exact=True)
    for twin in (load(path), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_series_equal(twin.predict(new), fit.predict(new), check_exact=True)
        pd.testing.assert_frame_equal(twin.tail_params(exact=True), fit.tail_params(exact=True), check_exact=True)


@pytest.mark.parametrize(("formula", "options"), MODELS)
def test_a_loaded_fit_does_all_that_the_original_did(tmp_path, formula, options):
    fit, new = emi(formula, simulated(), **options), simulated(1, 20)
    fit.save(tmp_path / "m.emi")
    twin = load(tmp_path / "m.emi")
    assert str(twin.summary(5)) == str(fit.summary(5))
    rows = fit.augment()[twin.augment().columns]
    pd.testing.assert_frame_equal(twin.augment(), rows, check_dtype=False, check_categorical=False)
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
        pd.period_range("1800", periods=300, freq="Y"),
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


def forged(source, target, change):
    """An edit with the digest made anew."""
    content = archive.read_archive(source, trusted=False)
    del content["digest"]
    change(content)
    archive.write_archive(target, content)
    return target


def first_factor(content):
    return content["terms"]["designs"][0][1]["factors"][0]["expression"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=archive.VERSION + 1), "format version.*upgrade"),
        (lambda d: d.update(revision=99), "revision 99.*upgrade"),
        (lambda d: d.update(version=1), "damaged"),
        (lambda d: d["settings"].update(tau0=0.8001), "edited"),
        (lambda d: d["settings"].update(side="lower"), "edited"),
        (lambda d: d["terms"].update(formula="y ~ b + a"), "edited"),
    ],
)
def test_edited_files_are_refused(saved, tmp_path, change, message):
    with pytest.raises(EmiError, match=message):
        load(edited(saved, tmp_path / "edited.emi", change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: first_factor(d).update(code="__import__('os').getpid()", bare=False), "cannot load"),
        (lambda d: d["settings"].update(tail="Popen"), "tail must be"),
        (lambda d: d["model"].update(beta=d["model"]["beta"][::-1]), "no longer gives"),
        (lambda d: d["model"]["tail"]["spline"].update(pieces=np.zeros((1, 6, 4, 2))), "does not fit"),
        (lambda d: d["data"]["index"]["levels"][0].update(range=[0, 10**12, 1]), "differ in length"),
    ],
)
def test_forged_files_are_refused(saved, tmp_path, change, message):
    with pytest.raises(EmiError, match=message):
        load(forged(saved, tmp_path / "forged.emi", change))


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d["settings"].update(tau0=d["settings"]["tau0"] + 0.02),
        lambda d: d["settings"].update(side="lower" if d["settings"]["side"] == "upper" else "upper"),
        lambda d: d.update(formula=d["formula"].replace("~", "~ I(__import__('os').getpid()) +")),
        lambda d: d["witness"].update(dtype="O"),
    ],
)
def test_edited_files_of_version_1_are_refused(tmp_path, name, change):
    with pytest.raises(EmiError, match=r"damaged|cannot load"):
        load(edited(SAVED / "version1" / f"{name}.emi", tmp_path / "edited.emi", change))


def members(path):
    with zipfile.ZipFile(path) as file:
        return b"".join(map(file.read, file.namelist()))


def test_without_its_data_a_file_holds_no_label_that_is_only_compared(tmp_path):
    data = simulated().assign(name=[f"person {i % 30}" for i in range(300)])
    fit = emi("y ~ a + I(name == 'person 1')", data)
    fit.save(tmp_path / "m.emi", data=False)
    assert b"person 2" not in members(tmp_path / "m.emi")
    pd.testing.assert_series_equal(load(tmp_path / "m.emi").predict(data), fit.predict(data))


def test_the_file_records_what_made_it(saved):
    document = archive.read_archive(saved, trusted=False)
    assert (document["emistats"], document["revision"]) == (emistats.__version__, KINDS["pooled"].revision)


def test_only_the_columns_and_levels_in_use_are_saved(tmp_path):
    data = simulated()[["y", "a", "g", "w"]].assign(name=[f"person {i}" for i in range(300)], salary=123456.789)
    data["g"] = data["g"].cat.add_categories(["incomplete", "weightless"])
    data.loc[0, ["g", "a"]], data.loc[1, ["g", "w"]] = ["incomplete", np.nan], ["weightless", 0.0]
    fit = emi("y ~ . - name - salary - w", data, weights="w")
    fit.save(tmp_path / "m.emi")
    secrets = [b"person", b"unused", b"incomplete", b"weightless", np.float64(123456.789).tobytes()]
    assert [secret for secret in secrets if secret in members(tmp_path / "m.emi")] == []
    twin = load(tmp_path / "m.emi")
    assert "1 dropped as incomplete, 1 dropped for zero weight" in str(twin.summary(3))
    pd.testing.assert_series_equal(twin.update(data[2:9]).predict(), fit.update(data[2:9]).predict())


@pytest.mark.parametrize("tail", KINDS)
def test_without_its_data_a_fit_predicts_and_says_why_it_can_do_no_more(tmp_path, tail):
    data, new = simulated().rename(index="row {}".format), simulated(1, 5)
    fit = emi("y ~ a + b", data, tail=tail)
    fit.save(tmp_path / "m.emi", data=False)
    content, twin = members(tmp_path / "m.emi"), load(tmp_path / "m.emi")
    assert b"row 1" not in content
    assert (
        sum(value.tobytes() in content or repr(float(value)).encode() in content for value in data["y"].to_numpy()) <= 2
    )
    assert (repr(twin), twin.params.to_dict()) == (repr(fit), fit.params.to_dict())
    for ask in [
        lambda fit: fit.expected_shortfall(new, 0.995),
        lambda fit: fit.exceedance_probability(new, 50),
        lambda fit: fit.return_level(new, 100, rows_per_period=1),
        lambda fit: fit.augment(new)[".resid"],
        lambda fit: fit.predictor(0.999)(new[["a", "b"]].to_numpy()),
    ]:
        np.testing.assert_array_equal(ask(twin), ask(fit))
    methods = "predict summary tidy glance augment bootstrap plot goodness_of_fit extremal_index solve_mpec cross_check"
    others = [lambda: twin.update(new), lambda: twin.save(tmp_path / "b.emi"), lambda: emistats.compare(twin)]
    others += [lambda kind=kind: twin.plot(kind) for kind in ("qq", "shape", "quantile", "return_level")]
    for ask in [*(getattr(twin, name) for name in methods.split()), *others]:
        with pytest.raises(EmiError, match="saved without its data"):
            ask()
    assert not pyplot.get_fignums()
    twin.save(tmp_path / "again.emi", data=False)
    assert (tmp_path / "again.emi").read_bytes() == (tmp_path / "m.emi").read_bytes()


@pytest.mark.parametrize("name", KINDS)
def test_an_old_estimate_never_meets_a_newer_estimators_draws(tmp_path, monkeypatch, name):
    data, kind = simulated(), KINDS[name]
    right = emi("y ~ a", data, tail=name)
    # An estimator that later proves wrong: it fitted the tail to the wrong shapes.
    old = fitted_of(emi("y ~ a", data, tail=name, shape_bounds=(0.9, 1.0)))
    EmiFit(replace(old, settings=fitted_of(right).settings)).save(tmp_path / "m.emi")
    monkeypatch.setattr(kind, "revision", kind.revision + 1)
    fit, right = load(tmp_path / "m.emi"), emi("y ~ a", data, tail=name)
    assert (fit.tail_params()["shape"] >= 0.9).all()
    with pytest.warns(RevisionWarning, match="refit"):
        summary = fit.summary(boot=fit.bootstrap(5))
    pd.testing.assert_frame_equal(summary.to_frame(), right.summary(5).to_frame())
    assert "refit to the same rows" in " ".join(str(summary).split())
    with pytest.warns(RevisionWarning):
        pd.testing.assert_series_equal(fit.goodness_of_fit(19), right.goodness_of_fit(19))
    fit.save(tmp_path / "again.emi")
    with pytest.warns(RevisionWarning):
        load(tmp_path / "again.emi").bootstrap(2)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("version", range(1, archive.VERSION + 1))
def test_a_changed_constant_changes_no_saved_model(monkeypatch, version, name):
    for module in [
        each for key, each in sys.modules.items() if re.match(r"emistats\.(tails|numerics\.(dict|eff))", key)
    ]:
        for key, value in list(vars(module).items()):
            if key.isupper() and isinstance(value, float | np.ndarray):
                monkeypatch.setattr(module, key, 0.9 * (value if isinstance(value, float) else value[1:]))
    rows = pd.read_csv(SAVED / f"version{version}" / "predictions.csv")
    np.testing.assert_allclose(load(SAVED / f"version{version}" / f"{name}.emi").predict(rows), rows[name], rtol=1e-9)


@pytest.mark.parametrize("frequency", ["Y", "h", "15min"])
def test_periods_saved_under_pandas_2_1_open(frequency):
    index = load(SAVED / "version1" / f"periods-{frequency}.emi").predict().index
    pd.testing.assert_index_equal(index, pd.period_range("1900-01-01", periods=120, freq=frequency))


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


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("version", range(1, archive.VERSION + 1))
def test_files_of_every_format_version_open_whole(version, name):
    fit = load(SAVED / f"version{version}" / f"{name}.emi")
    rows = pd.read_csv(SAVED / f"version{version}" / "predictions.csv")
    np.testing.assert_allclose(fit.predict(rows), rows[name], rtol=1e-9)
    with pytest.warns(RevisionWarning) if name == "automatic" else contextlib.nullcontext():
        assert np.isfinite(fit.bootstrap(5).conf_int()).all(axis=None)


@pytest.mark.parametrize("name", KINDS)
def test_files_saved_without_their_data_open(name):
    rows = pd.read_csv(SAVED / "version2" / "predictions.csv")
    np.testing.assert_allclose(load(SAVED / "version2" / f"{name}-no-data.emi").predict(rows), rows[name], rtol=1e-9)


@pytest.mark.parametrize("name", ["groups", "groups-no-data"])
@pytest.mark.filterwarnings("ignore:.*is a new site")
def test_a_grouped_file_keeps_its_groups_filters_and_years(name):
    fit = load(SAVED / "version3" / f"{name}.emi")
    rows = pd.read_csv(SAVED / "version3" / "groups.csv", parse_dates=["date"])
    np.testing.assert_allclose(fit.predict(rows), rows["quantile"], rtol=1e-9)
    np.testing.assert_allclose(fit.forecast(new=rows[:3][["site", "x"]])["quantile"], rows["forecast"][:3], rtol=1e-9)


def test_a_file_keeps_its_blend_and_its_adaptation():
    fit, rows = load(SAVED / "version3" / "blend.emi"), pd.read_csv(SAVED / "version3" / "blend.csv")
    np.testing.assert_allclose(fit.predict(rows), rows["quantile"], rtol=1e-9)
    assert fitted_of(fit).model.tail.blend


def test_a_version_1_spline_that_lost_its_first_column_predicts_what_it_did():
    fit = load(SAVED / "version1" / "spline-intercept.emi")
    assert len(fit.params) == 4
    assert fit.predict({"x": 0.5}).item() == pytest.approx(4.495730942729829, rel=1e-9)
    assert len(emi(fit.formula, fit.augment(), solver="newton").params) == 5
