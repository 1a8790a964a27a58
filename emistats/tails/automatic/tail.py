"""The automatic tail: each row's own excess, with threshold, scale and shape estimated from the data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emistats.errors import typed
from emistats.exceedances.rule import Exceedances
from emistats.exceedances.sample import Rows, Sample
from emistats.support.arrays import FloatArray
from emistats.tails.automatic.additive.learner import folds_of
from emistats.tails.automatic.fitting import fit_stages
from emistats.tails.automatic.kernel import packed
from emistats.tails.automatic.model import Stages
from emistats.tails.automatic.recorded import as_recorded
from emistats.tails.base import Options, Tail
from emistats.tails.kernels import Layout, Packed
from emistats.tails.params import TailParams


@dataclass(frozen=True, kw_only=True)
class AutomaticTail(Stages, Tail):
    kind, revision = "automatic", 2
    has_drivers = models_point_mass = is_penalised = True
    usual_draws, algorithm = 59, "Fisher scoring"

    @classmethod
    def fit(cls, sample: Sample, exceedances: Exceedances, options: Options) -> tuple[Tail, None]:
        parent = options.like if isinstance(options.like, cls) else None
        return cls(**vars(fit_stages(sample, exceedances, options, parent))), None

    def params(self, rows: Rows, threshold: FloatArray) -> TailParams:
        return self.at(rows.x, threshold)

    def converged(self) -> bool:
        return self.gpd.converged

    def notes(self) -> tuple[str, ...]:
        return self.threshold.notes

    def doubt(self, fitted: TailParams) -> str | None:
        if not self.threshold.raised_to or (shape := np.median(fitted.shape)) < 1:
            return None
        return (
            f"the shape is {shape:.2g} even above a raised threshold, as when a few rare events lie far above all "
            "other responses, so the far quantiles may be wrong many times over: look at "
            f"{typed('fit.plot()', 'plot(fit)')}, and add rows or fit log(y)"
        )

    def design_effect(self) -> float:
        return float(self.dependence.among_excesses().effects.max()) if self.dependence else 1.0

    def in_sample(self, sample: Sample, threshold: FloatArray) -> tuple[FloatArray, TailParams]:
        features = self.features(sample.rows.x)
        rows = as_recorded(sample.y, sample.weights, features[:, :-1], self.units.unit, False)
        folds = folds_of(self.grid, features, rows.place, self.dependence)
        return self.threshold.responses(sample.y, rows.y[rows.place]), self.at(sample.rows.x, threshold, folds)

    def describe(self, formulas: Mapping[str, str], options: Options) -> str:
        extras = {"smooth surfaces": self.has_surfaces, "boosted trees": self.has_trees}
        means = " and ".join(name for name, used in extras.items() if used)
        parts = [f"{self.kind}, estimated from the data" + (f" with {means}" if means else "")]
        parts += self.threshold.describe()
        if self.dependence:
            parts.append("neighbouring rows are dependent, so effects needed stronger evidence")
        if self.rounding:
            parts.append(f"values are in steps of {self.rounding[1]:.3g}, and quantiles are those before rounding")
        return "; ".join(parts)

    def compiled(self, layout: Layout) -> Packed:
        return packed(self, layout)

    def fits_design(self, width: int, has_intercept: bool, options: Options) -> bool:
        functions, first, bulk = self.functions, self.location_scale, self.threshold.bulk
        grids = [self.grid, first.centre_grid or self.grid]
        count, size = len(self.features.sd), max(self.grid.knots.shape[1], 2)
        tables = [*(table for grid in grids for table in vars(grid).values()), *(each.curves for each in functions)]
        forests = [first.forest, *(each.forest for each in functions)]
        return (
            all(table.shape == (count + 1, size) for table in tables)
            and len(first.spread_summary) == len(self.named_terms.spread_summary) == 3
            and all(forest.is_sound(count + 1) for forest in forests if forest)
            and all(np.isin(each.surface_columns, range(count)).all() for each in functions)
            and all(len(each.pairs) <= count for each in functions)
            and (bulk is None or len(bulk.curve) > 1)
        )
