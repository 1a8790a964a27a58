"""Whether a fit warns, and of which cell, against the rule of docs/methods.md worked by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from emistats import CalibrationWarning, emi

N = 900
PARTS = ("low", "middle", "high")


def thirds(values, weights):
    """A row belongs to the third in which its weight begins."""
    order, part = np.argsort(values), np.empty(N, dtype=int)
    part[order] = 3 * (np.cumsum(weights[order]) - weights[order]) / weights.sum() + 1e-9
    return [part == each for each in range(3)]


def misses(fit, data):
    """The p-value, the group and the figures of each cell that is off."""
    sign, weights = np.sign(fit.tau0 - 0.5), data["w"].to_numpy()
    weights = weights * weights.sum() / (weights @ weights)
    groups = {"": np.ones(N, dtype=bool)}
    by_threshold = thirds(sign * fit.tail_params()["threshold"].to_numpy(), weights)[:: int(sign)]
    for name, parts in {"a {} threshold": by_threshold, "{} 'a'": thirds(data["a"].to_numpy(), weights)}.items():
        groups |= zip([f"among rows with {name.format(part)}, " for part in PARTS], parts, strict=True)
    found = []
    for chance in min(fit.tau0, 1 - fit.tau0) / np.array([2, 4, 20, 200]):
        tau = 1 - chance if sign > 0 else chance
        beyond = sign * (data["y"] - fit.predict(tau=tau)).to_numpy() > 0
        for group, rows in groups.items():
            seen, due = weights[rows & beyond].sum(), chance * weights[rows].sum()
            lump = max(each @ each / each.sum() for each in (weights[rows], weights[rows & beyond]) if each.size)
            # A Poisson count is at most k if event k + 1 comes late. That holds for a fractional k too.
            too_few = stats.gamma.sf(due / lump, seen / lump + 1)
            too_many = stats.gamma.cdf(due / lump, seen / lump) if seen else 1
            p_value = 2 * min(too_few, too_many) * 4 * len(groups)
            if p_value < 0.01 and not due / 2 < seen < 2 * due:
                lie = "response lies beyond its" if round(seen) == 1 else "responses lie beyond their"
                figures = f"{seen:,.0f} {lie} fitted {tau:.10g} quantile where {due:,.1f} are expected"
                found.append((p_value, f"training rows: {group}{figures}"))
    return found


@pytest.mark.parametrize("tau0", [0.773, 0.213])
@pytest.mark.parametrize("unevenness", [0.0, 0.8], ids=["unweighted", "relative"])
def test_the_warning_names_the_clearest_miss_if_there_is_any(tau0, unevenness, monkeypatch):
    """The spread varies more and more with `a`, so the fits run from right, through doubtful, to wrong."""
    monkeypatch.setattr("emistats.model.checks.counts._SCORE_FALSE_ALARMS", 0)  # the counts alone
    verdicts = set()
    for seed, slope in enumerate(np.linspace(0, 2.5, 16)):
        rng = np.random.default_rng(seed)
        a, w = rng.uniform(-1, 1, N), rng.lognormal(0, unevenness, N)
        data = pd.DataFrame({"y": np.exp(slope * a) * rng.normal(size=N), "a": a, "w": w})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CalibrationWarning)
            fit = emi("y ~ a", data, tau0, tail="conditional", scale="~ 1", weights="w", solver="newton")
        found, said = misses(fit, data), " ".join(str(each.message) for each in caught)
        assert ("does not describe" in said) == bool(found), slope
        if found:
            least = min(found)[0]
            assert any(text in said for p_value, text in found if p_value <= least * (1 + 1e-6)), slope
        verdicts.add(bool(found))
    assert verdicts == {True, False}
