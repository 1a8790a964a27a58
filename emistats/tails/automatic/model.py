"""The fitted stages together, and the tail that they give at any rows. `kernel.py` repeats this in compiled form."""

from dataclasses import dataclass, replace

import numpy as np

from emistats.numerics.distinct import distinct_rows
from emistats.support.arrays import FloatArray
from emistats.support.parallel import in_threads
from emistats.tails.automatic.additive.dependence import Dependence
from emistats.tails.automatic.additive.dictionary import Grid, Membership
from emistats.tails.automatic.additive.effects import Additive
from emistats.tails.automatic.blend.blended import Blend
from emistats.tails.automatic.extrapolation import Extrapolation
from emistats.tails.automatic.features import Features, in_blocks
from emistats.tails.automatic.gpd import Gpd
from emistats.tails.automatic.hyperparameters import ANCHORS
from emistats.tails.automatic.location_scale import LocationScale
from emistats.tails.automatic.standardised import NamedTerms, Units
from emistats.tails.automatic.threshold.base import AtRows
from emistats.tails.automatic.threshold.given import GivenThreshold
from emistats.tails.automatic.threshold.own import OwnThreshold
from emistats.tails.params import TailParams

_MANY_ROWS = 50_000


@dataclass(frozen=True, kw_only=True)
class Stages:
    """The defaults, here and in the parts, are what revision 1 had."""

    level: float  # tau0
    units: Units
    features: Features
    grid: Grid
    location_scale: LocationScale
    named_terms: NamedTerms
    threshold: OwnThreshold | GivenThreshold
    gpd: Gpd
    log_odds: Additive  # of exceeding the working threshold, once in the bulk
    extrapolation: Extrapolation
    rounding: tuple[float, float] | None = None
    dependence: Dependence | None = None
    blend: Blend | None = None

    @property
    def functions(self) -> list[Additive]:
        first = self.location_scale
        every = first.centre, first.forest_unit, first.spread, first.upper, self.gpd.log_size, self.gpd.shape
        return [*filter(None, every), self.log_odds, *self.threshold.functions]

    @property
    def has_surfaces(self) -> bool:
        return bool(self.location_scale.centre_grid) or any(len(each.surface_columns) for each in self.functions)

    @property
    def has_trees(self) -> bool:
        return bool(self.location_scale.forest) or any(each.forest for each in self.functions)

    def is_sound(self) -> bool:
        """Whether its tables have the sizes due, since compiled code does not check its indices."""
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
            and (self.blend is None or self.blend.is_sound(count + 1))
        )

    def at(self, x: FloatArray, u: FloatArray, membership: Membership | None = None) -> TailParams:
        """`u` is the rule's threshold at these rows."""
        count, membership = len(AtRows._fields), membership or Membership()
        if len(x) > _MANY_ROWS:  # as of a few stations on many days
            firsts, numbers = distinct_rows(x, u, membership.folds, membership.groups)
            if len(firsts) < len(x) / 2:
                return self.at(x[firsts], u[firsts], membership.take(firsts)).take(numbers)
        values = np.empty((count + ANCHORS, len(x)))

        def fill(part: slice) -> None:
            values[:count, part] = self._functions_at(x[part], u[part], membership.take(part))
            if self.blend:
                values[count:, part] = self.blend.anchors(self.features(x[part]))

        in_threads(fill, in_blocks(len(x)), len(x))
        own = replace(self.threshold.tail(AtRows(*values[:count]), u, self.units, self.level), rounding=self.rounding)
        return self.blend.tail(own, values[count:], self.units, self.level) if self.blend else own

    def _functions_at(self, x: FloatArray, u: FloatArray, membership: Membership) -> AtRows:
        inside = self.features.inside(x)
        slide, growth = self.extrapolation(x - inside)
        centre, log_spread, rows = self.location_scale(self.features(inside), self.grid, membership)
        named = self.named_terms(centre, log_spread, rows)
        distance = (self.units.of(self.threshold.u_inside(u, slide)) - centre) / np.exp(log_spread)
        of_rate, of_gpd = self.threshold.terms(named, distance)
        shape, scale = self.gpd(of_gpd, rows, log_spread)
        return AtRows(
            centre=centre,
            log_spread=log_spread,
            shape=shape,
            scale=scale,
            log_odds=self.log_odds(of_rate, rows),
            bulk_log_odds=self.threshold.bulk_log_odds(named, rows),
            slide=slide,
            growth=growth,
        )
