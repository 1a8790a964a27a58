"""A fit's check on rows that it has not seen, and the blend that those rows ask of its tail."""

from dataclasses import replace

import numpy as np
import pandas as pd

from emistats.errors import CalibrationWarning, EmiError, OutsideTailWarning, argument, keyword, nan, warn
from emistats.exceedances.folds import By
from emistats.inputs.frame import ModelFrame
from emistats.model.checks.counts import checked_chances
from emistats.model.combinations import conflict_among, refuse_conflicts
from emistats.model.estimator import Model, Validation
from emistats.model.fitted import Fitted
from emistats.model.held_out import ABRIDGED_FROM, USUAL_FOLDS, HeldOut, folds_for, uses_of
from emistats.numerics.quantile_regression import check_loss
from emistats.support.arrays import FloatArray
from emistats.support.validators import choice, one_or_many


def validated(fitted: Fitted) -> Model:
    """The model after its checks: at new groups and at later dates, or with neither on other rows."""
    model, settings, uses = fitted.model, fitted.settings, uses_of(fitted)
    if not (settings.validate and model.tail.checks_itself) or conflict_among(settings.options, "validation()"):
        return model
    while uses and (not model.validations or "time" in uses):
        held = HeldOut.of(fitted, folds_for([fitted], uses, USUAL_FOLDS), is_own_check=True)
        uses = dict(list(uses.items())[list(uses).index(held.folds.by) + 1 :])
        tail, of_folds = model.tail.blended(held.sample, held.folds, [each.tail for each in held.models], held.rows)
        held = replace(held, models=[replace(each, tail=own) for each, own in zip(held.models, of_folds, strict=True)])
        model = replace(model, tail=tail, validations=(*model.validations, _scored(fitted, held, _usual(fitted))))
    return model


def validation_table(fitted: Fitted, tau: object, by: By | None) -> pd.DataFrame:
    settings, saved = fitted.settings, [each for each in fitted.model.validations if by in (None, each.by)]
    is_abridged = fitted.nobs >= ABRIDGED_FROM and isinstance(fitted.terms, ModelFrame) and not fitted.terms.gathered
    if saved and tau is None and not is_abridged:
        found = saved[0]
    else:
        refuse_conflicts(settings.options, "validation()")
        fitted = fitted.current()
        uses, chances = uses_of(fitted), _usual(fitted)
        if tau is not None:
            chances = settings.chance * np.exp([-settings.log_ratio(each) for each in one_or_many("tau", tau)[0]])
        if by is not None and choice("by", by, ("group", "time", "rows")) not in uses:
            raise EmiError(
                f"{keyword('by', by)} needs a fit with {keyword(by)}, and at least {USUAL_FOLDS} of its values"
            )
        folds = folds_for([fitted], {by: uses[by]} if by else uses, USUAL_FOLDS)
        found = _scored(fitted, HeldOut.of(fitted, folds), chances)
    if not len(found.expected):
        raise EmiError(f"no row could be held out ({found.description}): add rows, or merge rare levels")
    if ";" in found.description:
        warn(f"these counts are of {found.description}", CalibrationWarning)
    if settings.adapt:
        warn("these figures are of the tail before it adapts: backtest() scores the adapted forecasts")
    if np.isnan(found.losses).any():
        warn(
            f"at some levels some rows' quantiles fall short of {settings.rule.name}. Their counts are then of that "
            f"threshold, and the check loss is {nan()}: ask for a more extreme {argument('tau')}",
            OutsideTailWarning,
        )
    levels = pd.Index([settings.side.level_beyond(each) for each in found.chances], name="tau")
    counts = {"expected": found.expected.sum(axis=0), "observed": found.observed.sum(axis=0)}
    return pd.DataFrame(counts | {"check_loss": found.losses}, levels)


def _usual(fitted: Fitted) -> FloatArray:
    return checked_chances(fitted.settings.chance, fitted.settings.rule.is_fixed)


def _scored(fitted: Fitted, held: HeldOut, chances: FloatArray) -> Validation:
    folds, chance, tolerance, tails = held.folds, fitted.settings.chance, fitted.model.tolerance, held.tails
    y, fold = held.sample.y[folds.row], np.searchsorted(folds.numbers, folds.fold)
    (expected, observed), (losses, effects) = np.empty((2, len(tails), len(chances))), np.ones((2, len(chances)))
    for k, log_ratio in enumerate(np.log(chance / chances) if tails else []):
        quantiles = [tail.quantile(log_ratio) for tail in tails]
        # A point mass, rounding or a threshold that stands in for the quantile each change its chance.
        due = chance * np.concatenate(
            [
                np.exp(-tail.hazard(tail.unrounded(each))) if tail.rounding else tail.expected_share(log_ratio)
                for tail, each in zip(tails, quantiles, strict=True)
            ]
        )
        beyond = (errors := y - np.concatenate(quantiles)) > tolerance
        expected[:, k], observed[:, k] = (np.bincount(fold, folds.weights * each) for each in (due, beyond))
        is_known = not any(tail.is_short(log_ratio).any() for tail in tails)
        losses[k] = folds.mean(check_loss(errors, 1 - chances[k]))[0] if is_known else np.nan
        variance = (folds.mean(beyond - due)[1] * folds.weights.sum()) ** 2
        effects[k] = max(variance / max(observed[:, k].sum(), 1), 1.0)
    return Validation(
        by=folds.by,
        description=held.describe(),
        chances=chances,
        expected=expected,
        observed=observed,
        losses=losses,
        design_effects=effects,
        margin=held.models[0].tail.margin if tails else 0.0,
    )
