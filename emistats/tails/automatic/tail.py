"""The automatic tail: each row's own excess, with threshold, scale and shape estimated from the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from emistats.errors import typed
from emistats.exceedances.rule import Exceedances
from emistats.exceedances.sample import Rows, Sample
from emistats.support.arrays import FloatArray
from emistats.tails.automatic.additive.dictionary import Membership
from emistats.tails.automatic.additive.learner import folds_of
from emistats.tails.automatic.fitting import fit_stages
from emistats.tails.automatic.kernel import packed, packed_by_group
from emistats.tails.automatic.model import Stages
from emistats.tails.automatic.recorded import as_recorded
from emistats.tails.base import Options, Tail
from emistats.tails.kernels import Layout, Packed
from emistats.tails.params import TailParams, interleaved


@dataclass(frozen=True, kw_only=True)
class AutomaticTail(Stages, Tail):
    """With group=, its own stages are those of a new group, and `known` serves the groups that it has seen."""

    kind, revision = "automatic", 2
    has_drivers = models_point_mass = is_penalised = True
    usual_draws, algorithm = 59, "Fisher scoring"

    known: Stages | None = None

    @classmethod
    def fit(cls, sample: Sample, exceedances: Exceedances, options: Options) -> tuple[Tail, None]:
        parent, is_grouped = options.like if isinstance(options.like, cls) else None, sample.rows.group is not None
        fit = partial(fit_stages, sample, exceedances, options)
        known = fit(parent and parent.known, True) if is_grouped and options.serves != "new" else None
        own = known if known and options.serves == "known" else fit(parent, False)
        return cls(**vars(own), known=known), None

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
        if self.known is None:
            return []
        patterns = np.array([each.groups.pattern for each in self.known.functions if each.groups])
        # A step along each of these directions moves the functions together as they do among the groups.
        directions = np.linalg.svd(patterns, full_matrices=False)[2]
        nudges = [None, *(sign * each for each in directions for sign in (1, -1))]
        return [self.known.at(rows.x, threshold, Membership(groups=rows.group, nudge=each)) for each in nudges]

    def converged(self) -> bool:
        return all(each.gpd.converged for each in self._parts)

    def notes(self) -> tuple[str, ...]:
        of_groups = (
            "The tail, quantiles and drivers above are those of a new group. The quantiles' intervals include the "
            "variation between groups."
        )
        return (*self.threshold.notes, *[of_groups] * self.has_groups)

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
            f"{typed('fit.plot()', 'plot(fit)')}, and add rows or fit log(y)"
        )

    def design_effect(self) -> float:
        dependence = self._parts[0].dependence
        return float(dependence.among_excesses().effects.max()) if dependence else 1.0

    def in_sample(self, sample: Sample, threshold: FloatArray) -> tuple[FloatArray, TailParams]:
        stages, groups = self._parts[0], sample.rows.group
        features = stages.features(sample.rows.x)
        rows = as_recorded(sample.y, sample.weights, features[:, :-1], groups, stages.units.unit, False)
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
        if own.dependence:
            parts.append("neighbouring rows are dependent, so effects needed stronger evidence")
        if own.rounding:
            parts.append(f"values are in steps of {own.rounding[1]:.3g}, and quantiles are those before rounding")
        return "; ".join(parts)

    def compiled_for_groups(self, layout: Layout) -> Callable[[int], Packed] | None:
        return packed_by_group(self.known, layout) if self.known else None

    def compiled(self, layout: Layout) -> Packed:
        return packed(self, layout)

    def fits_design(self, width: int, has_intercept: bool, options: Options) -> bool:
        return all(each.is_sound() for each in self._parts)
