"""The automatic tail: each row's own excess, with threshold, scale and shape estimated from the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emistats.errors import typed
from emistats.exceedances.folds import Folds
from emistats.exceedances.rule import Exceedances
from emistats.exceedances.sample import Rows, Sample
from emistats.support.arrays import FloatArray
from emistats.tails.automatic.additive.dictionary import Membership
from emistats.tails.automatic.additive.learner import folds_of
from emistats.tails.automatic.blend_kernel import packed
from emistats.tails.automatic.blend_weights import blended, with_blend
from emistats.tails.automatic.fitting import fit_stages
from emistats.tails.automatic.hyperparameters import REFITS
from emistats.tails.automatic.kernel import packed_by_group
from emistats.tails.automatic.model import Stages
from emistats.tails.automatic.recorded import as_recorded
from emistats.tails.base import Options, Tail
from emistats.tails.kernels import Layout, Packed
from emistats.tails.params import TailParams, interleaved


@dataclass(frozen=True, kw_only=True)
class AutomaticTail(Stages, Tail):
    """With group=, its own stages are those of a new group, and `known` serves the groups that it has seen."""

    kind, revision = "automatic", 3
    checks_itself = has_drivers = models_point_mass = is_penalised = merges_rows = True
    usual_draws, algorithm = 59, "Fisher scoring"

    known: Stages | None = None

    @classmethod
    def fit(cls, sample: Sample, exceedances: Exceedances, options: Options) -> tuple[Tail, None]:
        parent, lender = (
            each if isinstance(each, cls) else None
            for each in (options.like or options.checked, options.like or options.blended_as)
        )

        def fit(is_known: bool) -> Stages:
            like, source = (each and (each.known if is_known else each) for each in (parent, lender))
            stages = fit_stages(sample, exceedances, options, like, is_known)
            blend = source.blend if source else None
            return with_blend(stages, sample, blend.weights, blend.margin, options.repeats_rows) if blend else stages

        known = fit(True) if sample.rows.group is not None and options.serves != "new" else None
        own = known if known and options.serves == "known" else fit(False)
        return cls(**vars(own), known=known), None

    @classmethod
    def draws_for(cls, rows: int) -> int:
        return max(min(REFITS.drawn_rows // rows, cls.usual_draws), REFITS.fewest_draws)

    def blended(self, sample: Sample, folds: Folds, refits: list[Any], held: list[Rows]) -> tuple[Tail, list[Any]]:
        sample, folds = sample.as_evidence(), replace(folds, weights=folds.weights * sample.worth)
        if not (self.known and held and held[0].group is not None):
            return blended(self, sample, folds, refits, held)
        own, others = blended(self.known, sample, folds, [each.known for each in refits], held)
        return replace(self, known=own), [replace(each, known=part) for each, part in zip(refits, others, strict=True)]

    @property
    def has_groups(self) -> bool:
        return self.known is not None

    def params(self, rows: Rows, threshold: FloatArray) -> TailParams:
        if self.known is None or rows.group is None or not (is_known := rows.group >= 0).any():
            return self.at(rows.x, threshold)
        of_known = self.known.at(rows.x[is_known], threshold[is_known], Membership(groups=rows.group[is_known]))
        return (
            of_known
            if is_known.all()
            else interleaved(is_known, of_known, self.at(rows.x[~is_known], threshold[~is_known]))
        )

    def plausible(self, rows: Rows, threshold: FloatArray) -> list[TailParams]:
        of_blend = []
        if self.blends:  # the steady models' bias is unknown, so half of the blend's change counts as an sd
            of_blend = [self.params(rows, threshold), self._unblended.params(rows, threshold)]
        if self.known is None:
            return of_blend[:1] + of_blend
        patterns = np.array([each.groups.pattern for each in self.known.functions if each.groups])
        # A step along each of these directions moves the functions together as they do among the groups.
        directions = np.linalg.svd(patterns, full_matrices=False)[2]
        nudges = [None, *(sign * each for each in directions for sign in (1, -1))]
        return [
            self.known.at(rows.x, threshold, Membership(groups=rows.group, nudge=each)) for each in nudges
        ] + of_blend

    @property
    def _unblended(self) -> "AutomaticTail":
        """But stages that earned no weight say nothing."""
        own, known = (
            each and each.blend and each.blend.own_weight < 1e-9 and each.blend for each in (self, self.known)
        )
        return replace(self, blend=own or None, known=self.known and replace(self.known, blend=known or None))

    def converged(self) -> bool:
        return all(each.gpd.converged for each in self._parts)

    def notes(self) -> tuple[str, ...]:
        of_groups = (
            "The tail, quantiles and drivers above are those of a new group. The quantiles' intervals include the "
            "variation between groups."
        )
        of_blend = (
            "Residuals, their plots and goodness_of_fit() are those of the tail before it is blended. A blend is for "
            "other rows, so fewer training rows than expected may exceed it."
        )
        return (*self.threshold.notes, *[of_groups] * self.has_groups, *[of_blend] * bool(self.blends))

    @property
    def margin(self) -> float:
        return blend.margin if (blend := self._parts[0].blend) else 0.0

    @property
    def blends(self) -> list[str]:
        whom = (" for new groups", " for known groups") if self.known else ("", "")
        return [
            f"{each.blend.describe()}{of}"
            for each, of in zip((self, self.known), whom, strict=True)
            if each and each.blend
        ]

    @property
    def _parts(self) -> list[Stages]:
        """That of the training rows comes first."""
        return [self.known, self] if self.known else [self]

    def doubt(self, fitted: TailParams) -> str | None:
        if not self._parts[0].threshold.raised_to or (shape := np.median(fitted.shape)) < 1:
            return None
        return (
            f"the shape is {shape:.2g} even above a raised threshold, as when a few rare events lie far above all "
            "other responses, so the far quantiles may be wrong many times over: look at "
            f"{typed('fit.plot()', 'plot(fit)')}, and add rows"
        )

    def design_effect(self) -> float:
        dependence = self._parts[0].dependence
        return float(dependence.among_excesses().effects.max()) if dependence else 1.0

    def in_sample(self, sample: Sample, threshold: FloatArray) -> tuple[FloatArray, TailParams]:
        stages, groups = replace(self._parts[0], blend=None), sample.rows.group
        features = stages.features(sample.rows.x)
        rows = as_recorded(
            sample.y,
            sample.as_evidence().weights,
            features[:, :-1],
            groups,
            stages.units.unit,
            False,
            bool(stages.threshold.distance),
        )
        membership = Membership(folds_of(stages.grid, features, rows.place, stages.dependence), groups)
        return stages.threshold.responses(sample.y, rows.y[rows.place]), stages.at(sample.rows.x, threshold, membership)

    def describe(self, formulas: Mapping[str, str], options: Options) -> str:
        own = self._parts[0]
        extras = {
            "smooth surfaces": any(each.has_surfaces for each in self._parts),
            "boosted trees": any(each.has_trees for each in self._parts),
        }
        means = " and ".join(name for name, used in extras.items() if used)
        parts = [f"{self.kind}, estimated from the data" + (f" with {means}" if means else "")]
        parts += ["each group has its own level and scale, shrunk towards what its covariates say"] * self.has_groups
        parts += self.threshold.describe() or own.threshold.describe()
        parts += ["it is blended with steadier models, and its GPD starts beyond tau0"] * bool(self.blends)
        if own.dependence:
            parts.append("neighbouring rows are dependent, so effects needed stronger evidence")
        if own.rounding:
            parts.append(f"values are in steps of {own.rounding[1]:.3g}, and quantiles are those before rounding")
        return "; ".join(parts)

    def compiled_for_groups(self, layout: Layout) -> Callable[[int], Packed] | None:
        return packed_by_group(self.known, packed(self.known, layout)) if self.known else None

    def compiled(self, layout: Layout) -> Packed:
        return packed(self, layout)

    def fits_design(self, width: int, has_intercept: bool, options: Options) -> bool:
        return all(each.is_sound() for each in self._parts)
