"""select_threshold(): the automatic choice of tau0, with the evidence for it."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from emistats.errors import EmiError, keyword
from emistats.exceedances.sample import Rows, Sample
from emistats.model.arguments import ModelKeywords, read_arguments
from emistats.model.combinations import refuse_conflicts
from emistats.model.contrasts import typical_row
from emistats.model.estimator import estimate, find_exceedances
from emistats.model.fitting import naming_columns
from emistats.model.new_rows import new_rows
from emistats.model.samples import filter_of, sample_of
from emistats.model.settings import Settings
from emistats.model.threshold_rule import FALSE_DISCOVERY_RATE, choose_threshold
from emistats.numerics import gpd
from emistats.report.plots.checks import mean_excess_of
from emistats.report.plots.estimates import stability
from emistats.report.plots.panels import Panel, reference
from emistats.support.arrays import FloatArray
from emistats.support.progress import progress
from emistats.support.side import Side
from emistats.support.validators import choice, known_keywords, one_or_many, probability

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NORMAL_95 = 1.959964


@dataclass(frozen=True, repr=False, eq=False)
class ThresholdChoice:
    """The choice of a threshold and the evidence for it, made by `select_threshold`.

    Attributes
    ----------
    tau0 : float
        The chosen level.
    tau : float
        The level of the quantile in the table.
    table : DataFrame
        A row for each candidate, with its number of `exceedances`. `statistic` and `p_value` are the
        Anderson-Darling test's, and `rejected` is the rule's verdict. `threshold`, `shape` and `quantile` are those
        at a typical row. The last two have approximate 95% limits, as in `shape_lower` and `shape_upper`.

    Examples
    --------
    >>> from emistats import datasets, select_threshold
    >>> choice = select_threshold("loss ~ 1", datasets.load_market(), candidates=[0.7, 0.85, 0.95])
    >>> choice.table[["threshold", "shape", "rejected"]].round(1)
          threshold  shape  rejected
    tau0
    0.70        0.7    0.1      True
    0.85        1.9    0.2     False
    0.95        3.6    0.2     False
    """

    tau0: float
    tau: float
    table: pd.DataFrame
    _response: str
    _tail: tuple[FloatArray, FloatArray, Side]  # the turned responses over the first candidate, and their weights

    @property
    def threshold(self) -> float:
        """The chosen threshold in the response's units, at a typical row."""
        return float(self.table.loc[self.tau0, "threshold"])

    def plot(self, kind: Literal["stability", "mean_excess"] = "stability", *, ax: Any = None) -> Figure:
        """Draw the evidence for the choice.

        Parameters
        ----------
        kind : str
            "stability" shows the shape and the quantile against the threshold, and "mean_excess" the mean excess.
        ax : Axes or pair of Axes, optional
            Where to draw; "stability" takes two. By default a new figure.

        Returns
        -------
        Figure
            The matplotlib figure.

        Examples
        --------
        >>> from emistats import datasets, select_threshold
        >>> choice = select_threshold("loss ~ 1", datasets.load_market(), candidates=[0.7, 0.85, 0.95])
        >>> figure = choice.plot("mean_excess")
        """
        from emistats.report.plots.drawing import draw  # matplotlib is slow to import

        return draw(choice_panels(self, choice("kind", kind, ("stability", "mean_excess"))), ax)

    def __repr__(self) -> str:
        shown = self.table[["threshold", "exceedances", "statistic", "p_value", "shape", "quantile"]].reset_index()
        shown[""] = np.where(self.table["rejected"], "rejected", "")
        shown.loc[shown["tau0"] == self.tau0, ""] = "rejected, chosen" if self.table["rejected"].all() else "chosen"
        formats = ["{:g}", "{:.4g}", "{:,.0f}", "{:.2f}", "{:.3f}", "{:.3f}", "{:#.4g}", "{}"]
        return (
            f"Threshold for {self._response}: tau0 = {self.tau0:g}, at {self.threshold:.4g}\n"
            f"Anderson-Darling tests of the standardised excesses, with ForwardStop at {FALSE_DISCOVERY_RATE:g}\n\n"
            f"{shown.to_string(index=False, formatters=[each.format for each in formats])}\n\n"
            f"The threshold, the shape and the {self.tau:g} quantile are those of a typical row."
        )


def choice_panels(found: ThresholdChoice, kind: str, by_value: bool = False) -> list[Panel]:
    if kind == "stability":
        return stability(found.table, found.tau0, found.tau, found._response, by_value)
    panel = mean_excess_of(*found._tail, found._response)
    panel.layers.append(reference(found.threshold, label="Chosen"))
    return [panel]


def select_threshold(
    formula: str, data: object, *, candidates: object = None, tau: float | None = None, **options: Unpack[ModelKeywords]
) -> ThresholdChoice:
    """Choose tau0: the least extreme candidate beyond those at which a GPD is rejected.

    The rule is that of Bader, Yan and Zhang (2018, doi:10.1214/17-AOAS1092), applied to each row's own excess
    in units of its own scale. The same data always give the same choice.

    Parameters
    ----------
    formula : str
        As in `emi`.
    data : DataFrame or dict or path
        As in `emi`.
    candidates : list of float, optional
        The levels to test. By default those from 0.7 up that leave 50 exceedances, mirrored for `side="lower"`.
    tau : float, optional
        The level of the quantile shown, which does not affect the choice. By default 0.999, or one beyond all
        candidates.
    **options
        The keywords of `emi`, other than `tau0` and `threshold`.

    Returns
    -------
    ThresholdChoice
        The choice, and the evidence for it.

    Examples
    --------
    >>> from emistats import datasets, select_threshold
    >>> select_threshold("loss ~ 1", datasets.load_market(), candidates=[0.7, 0.85, 0.95]).tau0
    0.85
    """
    known_keywords("select_threshold", options, ["candidates", "tau", *ModelKeywords.__annotations__])
    refuse_conflicts([name for name, value in options.items() if value is not None], "select_threshold()")
    frame, settings = read_arguments(formula, data, {**options, "tau0": "auto"})
    levels = None if candidates is None else _levels(candidates, settings)
    tau = None if tau is None else probability("tau", tau)
    sample = sample_of(frame, settings, filter := filter_of(frame, settings))
    row = new_rows(frame, pd.DataFrame([typical_row(frame)])).rows
    with naming_columns(frame), progress("thresholds"):
        found = choose_threshold(sample, settings, levels, test_all=True)
        rarest = settings.side.chance_beyond(found.candidates[-1].tau0)
        tau = tau or settings.side.level_beyond(min(0.001, 10 ** np.floor(np.log10(rarest / 2))))
        lowest = find_exceedances(sample, settings.at_level(found.candidates[0].tau0))
        estimates = [
            _estimates(sample, settings.at_level(each.tau0).for_refits(keep_threshold=True), row, tau)
            for each in found.candidates
        ]
    tests = pd.DataFrame(map(asdict, found.candidates))
    tests["rejected"] = tests.index < found.rejected
    beyond, response = lowest.counted, filter.response_name(frame.response)
    tail = lowest.excess[beyond] + lowest.threshold(row)[0], sample.weights[beyond], settings.side
    return ThresholdChoice(found.tau0, tau, tests.join(pd.DataFrame(estimates)).set_index("tau0"), response, tail)


def _levels(candidates: object, settings: Settings) -> list[float]:
    levels = {probability("each candidate", level) for level in one_or_many("candidates", candidates)[0]}
    if len(levels) < 2:
        raise EmiError(
            f"candidates must hold at least two different levels, such as {keyword('candidates', [0.8, 0.9, 0.95])}"
        )
    if min(map(settings.side.chance_beyond, levels)) > 0.5:
        raise EmiError(
            f"no candidate lies in the {settings.side.name} tail: give other levels, or change {keyword('side')}"
        )
    return sorted(levels, key=settings.side.chance_beyond, reverse=True)


def _estimates(sample: Sample, settings: Settings, row: Rows, tau: float) -> dict[str, float]:
    """The shape and quantile at one row, with the delta-method bounds of a plain GPD fit to as many excesses."""
    log_ratio, chance = settings.log_ratio(tau), settings.chance
    tail = estimate(sample, settings).exact_params(row, sample)
    threshold, shape, scale = tail.triple[:, 0].tolist()
    log_rate = float(tail.log_rate_ratio[0])
    log_ratio, count = max(log_ratio + log_rate, 0.0), chance * np.exp(log_rate) * sample.weights.sum()
    if not settings.tail.own_excess:
        count = max(sample.weights[sample.y > threshold].sum(), settings.min_exceed)

    step = 1e-4
    below, excess, above = gpd.excess_quantile(log_ratio, shape + step * np.array([-1, 0, 1]), np.array([scale]))
    by_shape, by_chance = (above - below) / (2 * step), scale * np.exp(shape * log_ratio)
    spread = 1 + max(shape, -0.5)  # the usual theory ends at shape -0.5
    variance = (spread * by_shape - excess) ** 2 + (2 * spread - 1) * excess**2 + (1 - chance) * by_chance**2
    # The bounds are symmetric in the log of the distance from one scale below the threshold, which is never zero.
    distance = excess + scale
    bounds = distance * np.exp(_NORMAL_95 * np.sqrt(variance / count) / distance * np.array([-1, 1]))
    lower, upper = np.sort(settings.side.turned(threshold - scale + bounds))
    margin = _NORMAL_95 * spread / np.sqrt(count)
    return {
        "shape": shape,
        "shape_lower": shape - margin,
        "shape_upper": shape + margin,
        "quantile": settings.side.turned(threshold + excess),
        "quantile_lower": lower,
        "quantile_upper": upper,
        "threshold": settings.side.turned(float(tail.start[0])),
    }
