"""The summary of a fit."""

import numpy as np
import pandas as pd

from emistats.model.measures.uncertainty import COLUMNS, Intervals
from emistats.report import facts
from emistats.report.estimates import p_value_text, parts, percent, titles, written
from emistats.report.formats import Report
from emistats.report.second_opinion import second_opinion
from emistats.report.table import Figure, Row, Section, Table
from emistats.support.progress import progress

# The least estimated effects that earn a variable its rows.
_LEAST_SHIFT = 0.1  # of the scale
_LEAST_RATIO = 1.1
_LEAST_CHANGE = 0.05


class Summary(Report):
    """Estimates with intervals, made by `EmiFit.summary`. It prints as a table.

    Examples
    --------
    >>> from emistats import datasets, emi
    >>> fit = emi("loss ~ 1", datasets.load_market())
    >>> fit.summary(n_boot=49).to_frame().loc[["tail shape", "quantile 0.99"]].round(1)
                   estimate  std_error  lower  upper
    tail shape          0.1        0.1    0.0    0.3
    quantile 0.99       6.6        0.4    5.9    7.7
    """


@progress("summary")
def summarise(digits: int, intervals: Intervals) -> Summary:
    fitted, level, frame, account = intervals.fitted, intervals.level, intervals.table, intervals.account()
    blocks, notes = (
        parts(fitted, frame, titles([fitted])),
        [*facts.cautions(intervals), *facts.reference_notes(fitted), *facts.explanations(fitted)],
    )
    if (drivers := intervals.drivers()) is not None:
        frame = pd.concat([frame, drivers.set_axis([f"{what}: {name} {value}" for what, name, value in drivers.index])])
        driver_blocks, driver_notes = _drivers(drivers, float(fitted.reference_tail.scale[0]))
        blocks, notes = blocks | driver_blocks, notes + driver_notes

    header = ("Estimate", "Std. error", f"Lower {percent(level)}", f"Upper {percent(level)}")
    sections = [
        Section(title, (*header, "p-value"), _rows(block, digits)) for title, block in blocks.items() if len(block)
    ]
    beside, remarks = second_opinion(fitted, digits)
    about = [
        ("Call", facts.call(fitted)),
        ("Rows", facts.rows(fitted)),
        *facts.record(fitted),
        ("Threshold", facts.threshold(fitted)),
        ("Tail", facts.tail(fitted)),
    ]
    checks = [
        *facts.checks(fitted),
        ("Flagged rows", facts.flagged_rows(fitted) or "none"),
        ("Solver", facts.solver(fitted)),
        *facts.likelihood(fitted),
        (account.name, f"{account.source}; {account.kind}"),
    ]
    title = f"Extreme conditional quantiles of {fitted.frame.response}"
    return Summary(Table(title, about, sections + beside, checks, notes + remarks), frame[COLUMNS])


def _rows(block: pd.DataFrame, digits: int) -> list[Row]:
    p_values = block.reindex(columns=["p_value"])["p_value"].map(p_value_text)
    return [
        Row(name, [Figure(text) if text else "" for text in (*cells, p_value)])
        for (name, cells), p_value in zip(written(block, digits).items(), p_values, strict=True)
    ]


def _drivers(drivers: pd.DataFrame, scale: float) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The rows of the variables that move each part of the tail, strongest first, and notes that name the rest."""
    shifts, ratios, changes = (drivers.loc[what] for what in ("threshold change", "scale ratio", "shape change"))
    effects = {
        "Threshold drivers (change)": (shifts, shifts["estimate"] / (_LEAST_SHIFT * scale)),
        "Scale drivers (ratio)": (ratios, np.log(ratios["estimate"]) / np.log(_LEAST_RATIO)),
        "Shape drivers (change)": (changes, changes["estimate"] / _LEAST_CHANGE),
    }
    if "chance ratio" in drivers.index:
        chances = drivers.loc["chance ratio"]
        effects = {"Chance drivers (ratio)": (chances, np.log(chances["estimate"]) / np.log(_LEAST_RATIO))} | effects
    blocks, rest = {}, list(ratios.index.unique("variable"))
    for title, (table, effect) in effects.items():
        strength = effect.abs().groupby(level="variable", sort=False).max().sort_values(ascending=False, kind="stable")
        movers = list(strength.index[strength >= 1])
        block = table.loc[[row for name in movers for row in table.index if row[0] == name]]
        blocks[title] = block.set_axis([f"{name}: {value}" for name, value in block.index])
        rest = [name for name in rest if name not in movers]
    note = (
        "Drivers compare a typical row (medians and commonest levels, or the nearest real row) with one variable set "
        f"to its 5% or 95% point or another level. Listed are estimated threshold changes beyond {_LEAST_SHIFT:g} of "
        f"the scale, scale ratios beyond a factor of {_LEAST_RATIO:g} and shape changes beyond {_LEAST_CHANGE:g}, with "
        "the variable's other values."
    )
    return blocks, [note + (f" Not listed, as their estimated effects are smaller: {', '.join(rest)}." if rest else "")]
