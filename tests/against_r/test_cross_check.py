"""fit.cross_check() passes right fits, however awkward, and fails wrong ones."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emistats import EmiError, EmiFit, datasets, emi
from emistats.fit import fitted_of
from emistats.model.estimator import find_exceedances
from emistats.rbridge import session
from emistats.rbridge.crosscheck import SCRIPT, CrossCheck
from emistats.tails.pooled import tail as pooled

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
FORMULA = "loss ~ marketret + mktsd"


@pytest.fixture(scope="module")
def market():
    return datasets.load_market()


@pytest.fixture(scope="module")
def fit(market):
    return emi(FORMULA, market)


def simulate(n=400, seed=0, shape=0.2):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    noise = np.expm1(shape * rng.exponential(size=n)) / shape
    return pd.DataFrame({"y": 0.3 * x + noise, "x": x, "g": rng.choice(list("abc"), n)})


def passing_notes(fit):
    check = fit.cross_check()
    assert check.passed, check
    return " ".join(check.notes)


def failures(fit):
    check = fit.cross_check()
    assert not check.passed
    assert "FAILED" in str(check).splitlines()[0]
    return list(check.table.query("gap > tolerance")["quantity"])


def with_fitted(fit, **changes):
    return EmiFit(replace(fitted_of(fit), **changes))


def with_model(fit, beta=None, **changes):
    model = fitted_of(fit).model
    threshold = model.threshold if beta is None else replace(model.threshold, coefficients=beta)
    return with_fitted(fit, model=replace(model, threshold=threshold, **changes))


@pytest.mark.r
class TestRightFits:
    def test_every_stage_is_compared(self, fit):
        check = fit.cross_check()
        assert check.passed, check
        assert list(check.table) == ["quantity", "emistats", "R", "gap", "tolerance"]
        table = check.table.set_index("quantity")
        assert table["tolerance"].max() == 1e-5
        assert table.loc["check loss", "tolerance"] == 1e-9
        assert table.loc["coefficient mktsd", "emistats"] == fit.params["mktsd"]
        assert table.index.str.startswith("shape at").sum() == 6
        assert table.index.str.startswith("spline").sum() == 3
        assert all(quantity in str(check) for quantity in table.index)

    @pytest.mark.parametrize("column", ["y", "x"])
    @pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
    def test_in_any_units(self, column, factor, shift):
        data = simulate()
        data[column] = data[column] * factor + shift
        assert "minimiser" not in passing_notes(emi("y ~ x", data))

    @pytest.mark.parametrize(
        ("formula", "options"),
        [
            ("y ~ x * g", {"spline": "additive"}),
            ("y ~ 0 + g + x", {"spline": "threshold", "knots": 6}),
            ("y ~ x + g", {"degree": 0, "solver": "newton"}),
            ("-y ~ x", {"tau0": 0.2}),
            ("y ~ x", {"tau0": 0.4, "side": "upper"}),
            ("y ~ x", {"shape_bounds": (0, 0)}),
        ],
    )
    def test_with_options(self, formula, options):
        passing_notes(emi(formula, simulate(), **options))

    @settings(max_examples=8)
    @given(st.integers(0, 10_000), st.integers(120, 600), st.sampled_from([-0.8, -0.3, 1e-9, 0.5, 1.5]))
    def test_for_any_tail(self, seed, n, shape):
        passing_notes(emi("y ~ x", simulate(n, seed, shape), solver="newton"))

    def test_beyond_the_reach_of_the_plain_simplex(self):
        assert "minimiser" not in passing_notes(emi("y ~ x + g", simulate(12_000)))

    @pytest.mark.parametrize("spacing", [1e-3, 1e-7])
    def test_with_another_minimiser(self, spacing):
        # With 400 rows at level 0.8, any intercept between the 320th and the 321st value is optimal.
        data = simulate()
        below, above = np.argsort(data["y"].to_numpy())[319:321]
        data.loc[below, "y"] = data.loc[above, "y"] - spacing
        between = data.loc[above, "y"] - spacing / 2
        fit = emi("y ~ 1", data)
        sample, settings = fitted_of(fit).sample, fitted_of(fit).settings.for_refits()
        found = replace(find_exceedances(sample, settings), u=np.full(len(data), between))
        tail, _ = pooled.PooledTail.fit(sample, found, settings)
        assert "more than one minimiser" in passing_notes(with_model(fit, beta=np.array([between]), tail=tail))

    def test_with_responses_on_the_threshold(self):
        data = simulate(403).assign(y=lambda data: (10 * data["y"]).round() / 10)
        assert "do not count as excesses" in passing_notes(emi("y ~ g", data))

    def test_with_the_shape_on_a_bound(self):
        assert "on a bound" in passing_notes(emi("y ~ x", simulate(shape=-1)))
        assert "on a bound" in passing_notes(emi("y ~ x", simulate(shape=0.8), shape_bounds=(0, 0.3)))

    def test_with_rows_under_min_exceed(self):
        assert "min_exceed=20" in passing_notes(emi("y ~ x", simulate().eval("y = y + 10 * x")))

    def test_with_weights(self):
        counts = np.random.default_rng(1).integers(0, 4, 400)
        assert "optim" not in passing_notes(emi("y ~ x", simulate(), weights=counts))
        assert "optim" in passing_notes(emi("y ~ x", simulate(), weights=counts * 0.7))

    def test_names_never_reach_r(self):
        name = 'x"); stop("run'
        check = emi(f"y ~ `{name}`", simulate().rename(columns={"x": name})).cross_check()
        assert check.passed
        assert "stop(" in str(check)


@pytest.mark.r
class TestWrongFits:
    def test_coefficients(self, fit):
        wrong = failures(with_model(fit, beta=fitted_of(fit).model.threshold.coefficients + np.array([0, 0, 1e-3])))
        assert {"check loss", "coefficient mktsd"} <= set(wrong)

    def test_a_small_error_does_not_pass_as_another_minimiser(self):
        fit = emi("y ~ 1", simulate(100_003), solver="newton")
        wrong = failures(with_model(fit, beta=fitted_of(fit).model.threshold.coefficients + 2e-5))
        assert "coefficient Intercept" in wrong
        assert "check loss" not in wrong

    def test_a_wild_value_does_not_hide_a_wrong_coefficient(self):
        data = simulate()
        data.loc[0, "y"] = -1e9
        fit = emi("y ~ x", data)
        passing_notes(fit)
        assert "coefficient x" in failures(
            with_model(fit, beta=fitted_of(fit).model.threshold.coefficients + np.array([0, 1e-2]))
        )

    def test_a_threshold_at_another_level(self, fit, market):
        assert "check loss" in failures(with_fitted(fit, model=fitted_of(emi(FORMULA, market, tau0=0.79)).model))

    @pytest.mark.parametrize(("name", "error"), [("shape", (1e-4, 1)), ("scale", (0, 1 + 1e-4))])
    def test_tail(self, name, error, market, monkeypatch):
        fit_path = pooled.fit_path

        def slightly_off(*arguments, **options):
            shape, scale = fit_path(*arguments, **options)
            return shape + error[0], scale * error[1]

        monkeypatch.setattr(pooled, "fit_path", slightly_off)
        wrong = failures(emi(FORMULA, market, solver="newton"))
        assert {f"{name} at the means", "0.999 quantile at the means"} <= set(wrong)
        assert "check loss" not in wrong

    def test_a_shape_held_on_a_bound_that_does_not_bind(self, fit, market):
        stuck = emi(FORMULA, market, shape_bounds=(-0.5, -0.5), solver="newton")
        assert "shape at the means" in failures(with_fitted(fit, model=fitted_of(stuck).model))

    def test_spline(self, fit):
        tail = fitted_of(fit).model.tail
        bent = replace(tail, spline=replace(tail.spline, pieces=tail.spline.pieces * 1.001))
        assert [quantity.split()[0] for quantity in failures(with_model(fit, tail=bent))] == ["spline"] * 3


def test_a_missing_number_never_passes():
    table = pd.DataFrame({"quantity": ["shape"], "emistats": np.nan, "R": 0.1, "gap": np.nan, "tolerance": 1e-5})
    assert not CrossCheck(table, ())


class TestSession:
    @pytest.fixture
    def unstarted(self, monkeypatch):
        """The session as it is before R's first use."""
        monkeypatch.setattr(session, "_start_r", session._start_r.__wrapped__)

    @pytest.mark.r
    def test_r_can_start_in_a_worker_thread(self):
        code = (
            "from concurrent.futures import ThreadPoolExecutor\n"
            "from emistats.rbridge.session import call_r\n"
            "from emistats.rbridge.crosscheck import SCRIPT\n"
            "data = dict(x=[[1]] * 3, y=[1, 2, 9], weights=[1] * 3, tau=0.5, tolerance=0)\n"
            "median = lambda: call_r(SCRIPT, **data)[0]\n"
            "print(*ThreadPoolExecutor().submit(median).result()['beta'], *median()['beta'])"
        )
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
        assert done.stdout.split() == ["2.0", "2.0"], done.stderr

    @pytest.mark.r
    def test_threads_take_turns(self):
        fits = [emi("y ~ x", simulate(seed=seed)) for seed in range(2)]
        with ThreadPoolExecutor(2) as pool:
            assert all(pool.map(lambda fit: fit.cross_check().passed, fits))

    @pytest.mark.r
    def test_an_error_in_r_is_reported(self):
        with pytest.raises(EmiError, match=r"R's message: .+"):
            session.call_r(SCRIPT, x=np.full((5, 1), np.nan), y=np.ones(5), weights=np.ones(5), tau=0.8, tolerance=0)

    @pytest.mark.r
    def test_a_missing_r_package_is_named(self, fit, unstarted, monkeypatch):
        monkeypatch.setattr(session, "_R_PACKAGES", ("evd", "notinstalled"))
        with pytest.raises(EmiError, match=r"R's notinstalled, .*install\.packages"):
            fit.cross_check()

    def test_a_broken_rpy2_gives_the_install_command(self, fit, unstarted, monkeypatch, tmp_path):
        (tmp_path / "rpy2.py").write_text("raise RuntimeError('symbol not found')")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, "rpy2", raising=False)
        with pytest.raises(EmiError, match=r'symbol not found.*pip install "\.\[r\]"'):
            fit.cross_check()

    def test_refuses_to_crash_reticulate(self, fit, unstarted, monkeypatch):
        monkeypatch.setitem(sys.modules, "rpycall", object())
        with pytest.raises(EmiError, match="reticulate"):
            fit.cross_check()


@pytest.mark.r
def test_starting_r_leaves_the_library_path_of_later_workers_alone():
    code = (
        "import os; from emistats.rbridge.session import _start_r; before = os.environ.get('LD_LIBRARY_PATH'); "
        "_start_r(); assert os.environ.get('LD_LIBRARY_PATH') == before"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0
