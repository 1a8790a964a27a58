"""The keys of a saved file, and the field that holds each.

The keys are the format and never change. So a field can be renamed, or moved into a part as in "gpd.shape", by
changing this table alone. A new key needs a default that serves older files; a new meaning needs a new format version.
"""

import dataclasses

from emistats.exceedances.sample import Rows
from emistats.filters.adaptation import Tracks
from emistats.filters.garch import Garch
from emistats.inputs.formula import transforms
from emistats.inputs.formula.design import Design
from emistats.inputs.formula.expressions import Expression
from emistats.inputs.formula.factors import Factor
from emistats.inputs.frame import Gathered, Terms
from emistats.inputs.record.calendar import Calendar
from emistats.inputs.record.undeclared import Undeclared
from emistats.model.estimator import SolverReport, Validation
from emistats.numerics.splines import PairSpline
from emistats.tails.automatic.additive.dependence import Dependence
from emistats.tails.automatic.additive.dictionary import Grid
from emistats.tails.automatic.additive.effects import Additive
from emistats.tails.automatic.additive.forest import Forest
from emistats.tails.automatic.additive.groups import GroupEffects
from emistats.tails.automatic.blend.blended import Blend
from emistats.tails.automatic.blend.steady import Steady
from emistats.tails.automatic.features import Features
from emistats.tails.automatic.location_scale import LocationScale
from emistats.tails.automatic.model import Stages
from emistats.tails.automatic.standardised import NamedTerms
from emistats.tails.automatic.tail import AutomaticTail
from emistats.tails.automatic.threshold.given import Distance
from emistats.tails.automatic.threshold.own import Bulk
from emistats.tails.pooled.estimate import ExcessRule
from emistats.tails.pooled.tail import PooledTail
from emistats.tails.regression.tail import RegressionTail

# Each entry is "key=field", or one word where the two are alike.
_STAGES = """origin=units.origin unit=units.unit features grid body=location_scale
    spreads_above=threshold.spreads_above floor=threshold.floor standard=named_terms chance=log_odds
    scale=gpd.log_size shape=gpd.shape shape_offset=gpd.shape_offset shape_bounds=gpd.shape_bounds level
    beta=extrapolation.slopes foot=threshold.bulk growth=extrapolation.growth rounding
    raised_to=threshold.raised_to settled=gpd.converged dependence given=threshold.distance blend
    least_spreads=threshold.least_spreads is_gathered=threshold.is_gathered"""
SCHEMA: dict[type, str] = {
    Terms: """formula extra response response_factor response_kinds designs named weights_name missing least_sign
        calendar is_dated is_reordered group groups calendars undeclared blank_share reach gathered""",
    Gathered: "nobs n_missing n_zero_weight",
    Design: "columns has_intercept plain kinds levels ranges factors blocks offsets",
    Factor: "expression memory levels",
    Expression: "code label variables bare declared_category sees_gaps",
    transforms.Scale: "shift divisor",
    transforms.Polynomial: "degree mean constant steps",
    transforms.BasisSpline: "inner bounds degree intercept",
    transforms.CubicSpline: "inner ends cyclic constraints",
    transforms.NaturalSpline: "knots first null_space",
    Calendar: "rows_per_year years last longest_gap event_step rows_per_date filled",
    Undeclared: "place fault last dates_per_year has_shocks",
    Rows: "x scale shape offset cutoff filtered group",
    Garch: "mean omega alpha gamma beta first next",
    Tracks: "experts constants ends",
    SolverReport: "iterations kkt_residual restarted",
    PooledTail: "rule spline in_threshold first_column rows_borrowing rows_on_bound spiked_share",
    ExcessRule: "tolerance min_exceed highest shape_bounds",
    PairSpline: "low high pieces floor ceiling",
    RegressionTail: "shape_coefficients scale_coefficients shape_bounds",
    Stages: _STAGES,
    AutomaticTail: f"{_STAGES} known",
    Blend: "weights margin models chances curve",
    Steady: "bends bounds coefficients forest knots beyond",
    Validation: "by description chances expected observed losses design_effects margin",
    GroupEffects: "means doubts",
    Features: "low high middle varying categories mean sd median_beta digits",
    Grid: "knots ranks",
    LocationScale: "centre spread spread_summary upper carried centre_grid forest forest_unit",
    Additive: "linear curves pairs mapped=surface_columns maps=surfaces forest smoothed groups",
    Forest: "nodes values roots",
    NamedTerms: "spread_summary centre_mean centre_unit",
    Bulk: "spreads_above chance=log_odds curve pile=point_mass",
    Dependence: "time effects",
    Distance: "is_fixed mean sd seen",
}


def keys_of(kind: type) -> dict[str, str]:
    """Each key's field. A record that is not listed, such as a tail under trial, is saved by its fields' names."""
    entries = SCHEMA[kind].split() if kind in SCHEMA else [field.name for field in dataclasses.fields(kind)]
    return {entry.partition("=")[0]: entry.rpartition("=")[2] for entry in entries}
