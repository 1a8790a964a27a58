"""All that is wrong with a fit, in the user's own names: faults of the data first, as they may cause the rest."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from emistats.errors import EmiError, counted, keyword, nan
from emistats.inputs.frame import ModelFrame
from emistats.inputs.messages import first_few
from emistats.model.checks.calibration import clearest_miss, miss_of_a_group
from emistats.model.checks.codes import missing_value_codes
from emistats.model.checks.held_out import held_out_miss
from emistats.model.checks.point_masses import point_mass_doubt, spiked_examples
from emistats.model.checks.residuals import Residuals
from emistats.model.checks.suspects import caps, dropped_extremes, wild_rows
from emistats.model.fitted import Fitted
from emistats.model.settings import Settings
from emistats.support.arrays import BoolArray, IntArray

_TELLING_COUNT = 5


class Fault(NamedTuple):
    cause: Literal["code", "wild", "cap", "dropped", "stale", "miss"]
    text: str  # with the remedy


def faults(fitted: Fitted) -> list[Fault]:
    with np.errstate(all="ignore"):
        sample, tail = fitted.in_sample
    if not np.isfinite(tail.triple).all():
        raise EmiError("the tail could not be fitted to finite values: look for outlying responses or weights")
    residuals = Residuals.of(sample, tail, fitted.model.tolerance)
    found, explained = coded_values(fitted.frame)
    if not len(residuals.rows):
        return found
    wild = wild_rows(sample, tail, residuals)
    wild = wild if fitted.sample.censored is None else wild[~fitted.sample.censored[wild]]
    if fitted.model.validations:  # they would show any harm from a value that is extreme only for its own row
        wild = wild[sample.y[wild] > np.delete(sample.y, wild).max()]
    found += _wild(fitted.frame, wild[~explained[wild]])
    explained[wild] = True
    censored = fitted.sample.censored
    found += _capped(fitted, residuals.rows, ~explained if censored is None else ~explained & ~censored)
    found += dropped_rows(fitted.frame, fitted.settings)
    found += [Fault("stale", text) for text in fitted.filter.faults()]
    if mass := point_mass_doubt(fitted):
        found.append(Fault("miss", f"the response {fitted.frame.response!r} {mass}"))
    found += [Fault("miss", miss) for each in fitted.model.validations if (miss := held_out_miss(fitted, each))]
    stands_alone = not fitted.model.tail.blends  # or else the tail at the training rows is not the one that predicts
    is_tested_far_out = any(each.expected[:, -1].sum() >= _TELLING_COUNT for each in fitted.model.validations)
    if stands_alone and not is_tested_far_out and (doubt := fitted.model.tail.doubt(tail)):
        found.append(Fault("miss", doubt + spiked_examples(fitted)))
    tail = fitted.as_predicted[1]
    residuals = residuals if stands_alone else Residuals.of(sample, tail, fitted.model.tolerance)
    if len(residuals.rows) and (miss := clearest_miss(fitted, sample, tail, residuals)):
        found.append(Fault("miss", f"{miss}; {'if that remains, ' if found else ''}{fitted.model.tail.remedy()}"))
    if miss := miss_of_a_group(fitted, sample, tail):
        found.append(Fault("miss", miss))
    return found


def in_words(found: list[Fault]) -> str:
    return ". Also, ".join(fault.text for fault in found)


def coded_values(frame: ModelFrame) -> tuple[list[Fault], BoolArray]:
    """Missing-value codes in the columns as they were recorded, and the rows that hold one."""
    numbers = [*frame.response_kinds, *(name for name, levels in frame.covariates.items() if levels is None)]
    places, coded = [], np.zeros(len(frame.y), dtype=bool)
    # Most columns stand in the design as they were recorded, where they are far quicker to reach than through pandas.
    at_hand = dict(zip(frame.columns["threshold"], frame.matrices["threshold"].T, strict=True))
    for name in dict.fromkeys(numbers):
        column = at_hand[name] if name in at_hand and name.isidentifier() else frame.data[name].to_numpy()[frame.used]
        for code in missing_value_codes(column) if column.dtype.kind in "fi" else ():
            # A formula that names the number has dealt with it.
            if not re.search(rf"[=<>]\s*{re.escape(f'{code:.7g}')}\b", frame.formula):
                coded |= (rows := column == code)
                places.append(f"{name} is {code:.{7 if code % 1 else 10}g} in {counted(int(rows.sum()), _row(frame))}")
    if not places:
        return [], coded
    text = (
        f"{_listed(places)}, which {'looks like a code' if len(places) == 1 else 'look like codes'} for a missing "
        f"value. The fit takes such a code for a real number: replace it with {nan()}"
    )
    return [Fault("code", text)], coded


def _wild(frame: ModelFrame, rows: IntArray) -> Iterator[Fault]:
    if len(rows):
        places = _listed(
            [f"{frame.y[row]:g} in row {label}" for row, label in zip(rows, frame.index[rows], strict=True)]
        )
        them, values = ("it", "that value") if len(rows) == 1 else ("them", "those values")
        yield Fault(
            "wild",
            f"{frame.response} is {places}, far beyond what a tail fitted without {them} allows, which pulls the "
            f"shape up: check {values}",
        )


def _capped(fitted: Fitted, passed: IntArray, rows: BoolArray) -> Iterator[Fault]:
    y, response, turned = fitted.sample.y[rows], fitted.frame.response, fitted.settings.side.turned
    passes = np.bincount(passed, minlength=len(rows)) > 0
    if piles := caps(y, fitted.sample.weights[rows], passes[rows]):
        places = [
            f"{count:,} {_row(fitted.frame)}s tie at "
            f"{f'the most extreme {response},' if value == y.max() else f'{response} ='} {turned(value):.10g}"
            for value, count in reversed(piles.items())
        ]
        yield Fault(
            "cap",
            f"in the tail, {_listed(places)}. If {'that is a cap' if len(piles) == 1 else 'those are caps'}, quantiles "
            f"near there and beyond are wrong: mark those rows with {keyword('censored')}, or use uncapped values. "
            "Round numbers that were reported in place of nearby ones do little harm",
        )


def dropped_rows(frame: ModelFrame, settings: Settings) -> Iterator[Fault]:
    side = settings.side
    if not frame.n_missing:
        return
    incomplete = frame.data[~frame.used if frame.all_weights is None else ~frame.used & (frame.all_weights != 0)]
    try:
        lost = side.turned(frame.response_of(incomplete))
    except EmiError:  # such as log(0) in a row that the fit never needed
        return
    known = ~np.isnan(lost)
    y = np.append(side.turned(frame.y), lost[known])
    if known.any() and (found := dropped_extremes(y, np.arange(len(y)) >= len(frame.y), settings.chance)):
        lacking = [name for name in frame.covariates if incomplete[name][known].isna().any()] or ["weights"]
        yield Fault(
            "dropped",
            f"{found[0]:,} of the {found[1]:,} most extreme values of {frame.response} are in rows dropped for a "
            f"missing value in {first_few(lacking)}, against {known.sum():,} of all {len(y):,}. If extremes cause "
            "values to be missing, the fitted tail is too light: impute them, or leave that column out",
        )


def _row(frame: ModelFrame) -> str:
    return "gathered row" if frame.gathered else "row"


def _listed(places: list[str]) -> str:
    *first, last = places if len(places) <= 6 else [*places[:5], f"{len(places) - 5} more like these"]
    return f"{', '.join(first)} and {last}" if first else last
