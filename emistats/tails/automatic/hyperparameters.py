"""Every constant of the automatic tail, with its meaning. They were chosen on the benchmarks.

`scripts/write_tables.py` makes the manual's tables from this file. A change here is a new revision of the estimator.
Responses are in the units of equation (2), so 1 is a typical distance from the linear median.
"""

from dataclasses import dataclass, replace

FLAT = 1e12  # a prior scale that lets the data alone decide
ANCHORS = 3  # the quantiles that a blend averages
RIDGE_SDS = (0.02, 0.04, 0.08, 0.16, 0.3)


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Of one additive function; equation (6)."""

    named_scales: tuple[float, ...]  # of the t prior of each named term, the intercept first
    no_ridge: float  # the probability that the ridge coefficients are all 0
    ridge_sds: tuple[float, ...]  # otherwise their sd, each equally likely
    no_effect: float  # the probability that a single effect is nothing
    effect_sds: tuple[float, ...]  # otherwise the sd of its coefficient, each equally likely
    most_effects: int
    group_scale: float  # of the half-Cauchy prior of the sd of the groups' effects


_SPREAD = Prior(
    named_scales=(FLAT,),
    no_ridge=0.7,
    ridge_sds=RIDGE_SDS,
    no_effect=0.5,
    effect_sds=(0.1, 0.3, 0.8),
    most_effects=8,
    group_scale=0.3,
)
_UPPER_SPREAD = replace(_SPREAD, named_scales=(FLAT, 0.2, 0.15), no_effect=0.8, group_scale=0.05)
_SHAPE = Prior(
    named_scales=(0.12, 0.12, 0.06, 0.03),
    no_ridge=0.9,
    ridge_sds=(0.02, 0.05),
    no_effect=0.8,
    effect_sds=(0.05, 0.12),
    most_effects=2,
    group_scale=0.02,
)
_CENSORED_SHAPE = replace(_SHAPE, named_scales=(0.5, *_SHAPE.named_scales[1:]))


@dataclass(frozen=True, kw_only=True)
class Priors:
    centre: Prior = Prior(
        named_scales=(FLAT,),
        no_ridge=0.2,
        ridge_sds=(0.03, 0.1, 0.3, 1, 3, 10, 1e2, 1e4, 1e6, 1e9),
        no_effect=0.5,
        effect_sds=(0.15, 0.5, 2),
        most_effects=8,
        group_scale=0.5,
    )
    """The centre m."""
    spread: Prior = _SPREAD
    """The two-sided log spread."""
    upper_spread: Prior = _UPPER_SPREAD
    """Its correction above the centre."""
    log_size: Prior = Prior(
        named_scales=(FLAT, 0.2, 0.2, 0.08),
        no_ridge=0.8,
        ridge_sds=RIDGE_SDS,
        no_effect=0.8,
        effect_sds=(0.1, 0.3),
        most_effects=4,
        group_scale=0.05,
    )
    """The GPD's log size."""
    shape: Prior = _SHAPE
    """The shape, less `usual_shape`."""
    censored_shape: Prior = _CENSORED_SHAPE
    """The same with censored excesses, which hide what would overrule a narrow prior."""
    rate: Prior = Prior(
        named_scales=(FLAT, 0.05, 0.02, 0.02),
        no_ridge=0.9,
        ridge_sds=RIDGE_SDS,
        no_effect=0.9,
        effect_sds=(0.3, 1.0),
        most_effects=6,
        group_scale=0.05,
    )
    """The logit of the rate beyond a quantile or a point mass."""
    fixed_rate: Prior = Prior(
        named_scales=(FLAT, 0.3, 0.3, 3.0),
        no_ridge=0.7,
        ridge_sds=(0.05, 0.15, 0.4, 1.0),
        no_effect=0.8,
        effect_sds=(0.3, 1.0, 3.0),
        most_effects=8,
        group_scale=0.2,
    )
    """The same with `threshold=`, where it may range from nothing in winter to much in summer."""


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """Columns and responses"""

    most_rows: int = 100_000
    """No function is fitted to more distinct rows than about this."""
    digits: int = 7
    """Columns and the index are rounded to these decimals, so that ties stay ties."""
    most_levels: int = 30
    """A category with more indicators than this enters through scores, if its levels are large."""
    rows_per_level: int = 200
    """Levels are large if there are more rows than this for each indicator."""
    least_variance_ratio: float = 2.0
    """A score of the spread or the far tail is kept if the levels' variance ratio is above this."""
    least_distance: float = 0.05
    """Added to absolute residuals before a log is taken, and a floor for their median, so that ties cannot pull a
    spread to zero. Its square is the floor for a distance in (12)."""
    atom_share: float = 1 / 3
    """The least value is a point mass if it holds this share of the weight."""
    atom_ratio: float = 5.0
    """The commonest value is an atom if it holds `atom_share`, and this many times the next commonest's weight."""
    small_mass_share: float = 0.05
    """The least value is also a point mass with this share, if it meets the next two conditions."""
    small_mass_ratio: float = 3.0
    """It holds this many times the weight of the next value."""
    small_mass_rows: int = 20
    """It holds this many rows."""
    coarse_step: float = 0.05
    """Values are rounded if their median step is above this, and they meet the next condition."""
    tied_rows: int = 4
    """The weighted median of the number of independent rows that share a value is at least this."""
    most_copies: tuple[int, int] = (200_000, 30_000)
    """Tied rows are repeated to spread them, up to about this many rows in all: with the tail's own threshold, and
    with a given one."""
    slope_smoothing: float = 2.0
    """Added to each value's count before the slope of the log counts is taken."""
    steepest_slope: float = 3.0
    """The bound on that slope."""
    off_lattice: float = 0.01
    """Values lie on one lattice if none is further from it than this share of a step."""
    fewest_gaps: int = 20
    """With fewer gaps between its values, a response can tie by chance."""
    alike_gaps: tuple[tuple[float, float], ...] = ((0.4, 0.5), (0.75, 0.7))
    """It also can if, for either pair, the log ratio of neighbouring gaps is under the first at over the second share
    of the weight."""
    heap_ratio: float = 10.0
    """A repeated row with more than this times the median weight is a heap or a cap and no copy, unless its
    covariates go with no other response."""


@dataclass(frozen=True, kw_only=True)
class Effects:
    """Single effects"""

    t_degrees: int = 3
    """Degrees of freedom of the named terms' t prior."""
    knot_intervals: int = 32
    """A column's knots are its quantiles at the multiples of one over this."""
    outer_knots: tuple[float, ...] = (0.003, 0.01, 0.99, 0.997)
    """And at these levels."""
    family_shares: tuple[tuple[str, float], ...] = (
        ("rank", 0.25),
        ("logarithm", 0.20),
        ("arcsinh", 0.10),
        ("U shape", 0.10),
        ("sigmoid", 0.10),
        ("hinge", 0.12),
        ("step", 0.08),
        ("bump", 0.05),
    )
    """The prior probability of each family of curves, which its members share equally."""
    bends: tuple[float, ...] = (0.2, 0.35, 0.5, 0.65, 0.8)
    """The ranks at which sigmoids, hinges and bumps are centred."""
    log_offsets: tuple[float, ...] = (0.03, 0.15, 0.7, 3.0)
    """Added to the distance from either end before its logarithm is taken."""
    log_floor: float = 0.01
    """A logarithm stops falling at this share of the rows from its end, or one far row could pull it down."""
    sigmoid_widths: tuple[float, ...] = (0.1, 0.25)
    """In ranks."""
    hinge_power: float = 1.5
    """The power of the distance in ranks beyond a bend."""
    bump_width: float = 0.15
    """In ranks."""
    step_offsets: tuple[float, float] = (0.49, 0.02)
    """A step lies the first of these into each inner interval of knots, and above the median the second further."""
    tied_distance: int = 10
    """A distance between quantiles that ties make zero is replaced by the range over this."""
    widest_range: float = 8.0
    """A curve is scaled to an sd of 1, or less if its range would then pass this."""
    index_share: float = 0.15
    """The index's share of the prior probability of curves. The columns share the rest equally."""
    pair_share: float = 0.15
    """The prior probability of a product of two columns' ranks."""
    most_paired: int = 50
    """With more columns there are no products."""
    most_adjusted: int = 100
    """With more columns and no groups, a curve is judged beside its own column's linear term alone."""


@dataclass(frozen=True, kw_only=True)
class Smoothing:
    """Smooths"""

    curve_lengths: tuple[float, ...] = (0.04, 0.08, 0.16, 0.32, 0.64)
    """The length scales tried for one column."""
    surface_lengths: tuple[float, ...] = (0.12, 0.2, 0.35, 0.6, 1.2)
    """Those for two."""
    kernel_power: float = 3.0
    """The rational quadratic kernel's alpha."""
    basis_sizes: tuple[int, int] = (30, 11)
    """Leading eigenfunctions kept for each column of a curve, and of a surface."""
    log_variances: tuple[float, float, int] = (-2, 16, 37)
    """From, to and count of the log prior variances tried, times the information of the best-informed direction."""
    least_signal: float = 0.05
    """A direction is dropped if its prior variance times its information is no more than this."""
    evidence: float = 5.0
    """The log Bayes factor asked of a smooth, beyond the log of the number of candidates."""
    most_smooths: int = 6
    """In one function."""
    passes: int = 2
    """Scoring steps for the smooths. The second chooses their lengths and variances again."""
    centre_passes: int = 3
    """The same for the centre."""
    most_rescaling: float = 3.0
    """Smooths are dropped if their rescaling of the fit so far has over this times the working response's sd."""
    most_leverage: float = 0.3
    """The bound on a row's leverage, when its own influence is taken out of its fitted value."""
    screen_cosines: int = 24
    """Cosines on which the screen scores a column."""
    screen_pair_cosines: tuple[int, int] = (4, 2)
    """Cosines for each column of a pair, with few columns and with many."""
    few_columns: int = 15
    """Up to this number, columns are few."""
    most_screened: int = 60
    """With more columns there are no surfaces."""
    screen_variances: tuple[float, ...] = (2.0, 10.0, 50.0)
    """The screen's prior variances for the first cosine. The k-th has 1 / k of them."""
    screen_allowance: float = 2.0
    """The screen asks this much less than a smooth must finally show."""
    tried: int = 2
    """The screen's best candidates that are then fitted."""


@dataclass(frozen=True, kw_only=True)
class Trees:
    """Trees"""

    folds: int = 4
    """One model is grown without each fold."""
    fewest_rows: int = 2500
    """Trees are tried from this many of the function's own rows: for the size, excesses."""
    fewest_if_expected: int = 600
    """Or from this many where they are expected."""
    trial_rounds: int = 5
    """Rounds of the trial on half the rows."""
    trial_rate: float = 0.3
    """Their learning rate."""
    evidence: tuple[float, float] = (2.0, 3.5)
    """The score statistic asked of the trial, and of the final trees."""
    evidence_if_expected: tuple[float, float] = (0.0, 1.5)
    """The same where trees are expected."""
    learning_rate: float = 0.15
    """The share of the first tree's values that is added."""
    doubling_rounds: int = 50
    """That share grows in a straight line, and has doubled after this many rounds."""
    greatest_rate: float = 0.4
    """Its bound."""
    column_share: float = 0.7
    """The share of the columns that is tried at a split."""
    leaves: int = 20
    """In a tree."""
    penalty: float = 8.0
    """Added to a leaf's weight, which shrinks its value."""
    least_leaf: float = 4.0
    """The least weight in a leaf."""
    bins: int = 255
    """A column is cut at no more quantiles than this."""
    most_rounds: int = 160
    """Rounds of one model."""
    sharp_rate: float = 0.3
    """The learning rate of sharp trees, which stand in for the spread's curves."""
    sharp_gain: float = 10.0
    """The least gain of their splits. They try every column at each split."""
    patience: int = 12
    """Growth stops after this many rounds without a gain out of fold."""
    least_gain: float = 1e-4
    """A round is a gain if it cuts the mean loss by more than this divided by `patience`."""


@dataclass(frozen=True, kw_only=True)
class DependentRows:
    """Dependent rows"""

    shortest_run: int = 20
    """A column is cut into runs of at least this many rows."""
    most_runs: int = 128
    """And into no more runs than this."""
    fewest_runs: int = 20
    """With fewer runs it is not searched."""
    slow_part: int = 3
    """The slowest one in this many cosines of the runs' scores is left out, as a smooth effect would lie there."""
    kept_powers: tuple[int, int] = (4, 5)
    """Of the other powers the smallest four in five are kept, as the strongest may be true cycles."""
    trimmed_mean: float = 0.438
    """The mean of that part of a chi-square on one degree of freedom."""
    least_effect: float = 2.5
    """Runs are dependent if their design effect is above this."""
    chance_effect: float = 7.0
    """And above exp(this / √runs)."""
    group_rows: tuple[int, int] = (5, 50)
    """A column's values are real groups if each has the first of these rows on average; a sole column, often a time,
    needs the second."""
    group_share: float = 0.04
    """And if they explain this share of a score's variance, beyond chance."""
    least_cluster_effect: float = 1.5
    """A column's own design effect counts if it is above this."""
    margin: float = 2.5
    """The runs' effect is multiplied by this, since runs that are short beside the dependence show under half of it."""
    fewest_sites: int = 50
    """Rows form sites if two columns each have this many values."""
    site_share: float = 0.5
    """And at least this share as many as there are distinct rows of covariates."""
    site_evidence: float = 5.0
    """A site's rows are dependent if their design effect is this many standard errors above 1."""
    site_margin: float = 1.5
    """That effect is multiplied by this, since the fit has absorbed some of it."""
    excess_power: float = 0.7
    """Few rows of a run are excesses, so their design effects are raised to this power."""


@dataclass(frozen=True, kw_only=True)
class GroupedRows:
    """Groups"""

    log_sds: tuple[float, float, int] = (-6, 8, 113)
    """From, to and count of the logs of the sd of the groups' effects, over which its posterior is summed."""
    design_scale: float = 0.1
    """The half-Cauchy scale of that sd where it only gives a design effect."""
    smooth_evidence: float = 0.0
    """For a new group, the smooths' `evidence` in columns that are constant within groups, where it is scarce."""
    most_ties: int = 20
    """In a group with this many identical rows, training rows get the effect from all folds."""
    fewest_for_start: int = 4
    """A group of at least this many rows starts from its own median residual."""
    rounds: int = 6
    """Scoring steps for the centre and the spread where groups have effects, which may lie far from the start."""


@dataclass(frozen=True, kw_only=True)
class CentreAndSpread:
    """Centre and spread"""

    rounds: int = 3
    """Scoring steps for each function."""
    score_width: float = 0.6
    """The width of the centre's score, in median absolute residuals."""
    least_slope: float = 0.1
    """A floor for the mean slope of the centre's scores, in widths."""
    least_variance: float = 0.01
    """A floor for the variance of the scores of the centre and the spreads."""
    scale_width: float = 7.0
    """The squared width of the spread's score, which is that of Student's t on about 4 degrees of freedom."""
    huber_width: float = 4.0
    """The width of the centre's trees' loss, in median absolute residuals."""
    upper_width: float = 40.0
    """The squared width of the upper spread's trees' loss."""
    large_gain: float = 0.9
    """Trees are also tried alone if they cut the mean absolute residual below this share."""
    rounds_alone: int = 40
    """Then for at most this many rounds, as are sharp trees."""
    plain_product: float = 0.05
    """Those are tried if the spread has a surface, or a product of ranks with a coefficient above this."""
    t_power: float = 2.5
    """The power of the t density by which they are then judged: half of one more than its degrees of freedom."""
    carried: float = 0.85
    """The share of the two-sided log spread that is expected to hold above the centre."""
    least_centre_unit: float = 0.4
    """The centre, as a term, is in units of at least this many typical residuals: one that barely moves is noise."""
    term_bound: float = 2.0
    """That term is bounded by this many units."""


@dataclass(frozen=True, kw_only=True)
class WorkingThreshold:
    """Working threshold"""

    least_excess: float = 1e-7
    """In spreads. A row that is no further beyond the threshold lies on it."""
    fewest_excesses: int = 3
    """With fewer over the tail's own threshold, or if all are equal, the fit is refused."""
    least_spreads: float = 1.0
    """Without a bulk, the scale is cut if the `tau0` quantile would lie over this many spreads below the centre."""
    least_distance_sd: float = 0.1
    """A floor for the sd by which a given threshold's distance is standardised."""
    fewest_complete: int = 500
    """For a Dask table, it starts at the level beyond which all rows were gathered, if at least this many lie there."""
    most_rises: int = 2
    """The threshold is raised at most this often."""
    kept_share: float = 0.7
    """Each level of the test keeps this share of the excesses of the one before."""
    fewest_above: int = 40
    """The highest level keeps at least this weight."""
    heavy_shape: float = 0.8
    """From this mean shape, the tail may be a few rare events above a calm body."""
    fewest_if_heavy: int = 10
    """Then the highest level need keep only this weight."""
    fewest_distinct: int = 8
    """There is no test if it keeps fewer distinct values."""
    greatest_hazard: float = 15.0
    """The bound on an excess's cumulative hazard in the test."""
    test_shape_bounds: tuple[float, float] = (-0.9, 3.0)
    """The bounds of the test's shapes."""
    critical_value: float = 12.0
    """Of the likelihood ratio. True GPDs exceed it in under 1% of samples."""
    bulk_points: int = 33
    """The empirical bulk is stored at this many evenly spaced probabilities."""
    steps_per_tail: int = 4
    """For rows gathered from a Dask table, at enough more that this many steps make up the chance beyond the bulk."""


@dataclass(frozen=True, kw_only=True)
class Pareto:
    """Generalised Pareto"""

    usual_shape: float = 0.15
    """The centre of the shape's prior."""
    observed_share: float = 0.3
    """The squared score's share of the information, which stops one huge excess from steering the fit."""
    least_mean_shape: float = -0.25
    """The expected information is taken at a shape of no less than this."""
    full_steps: int = 8
    """After this many rounds steps are halved, since the fit may be swinging to and fro."""
    most_rounds: int = 31
    """Of scoring."""
    tolerance: float = 0.02
    """Scoring stops when the root mean square change is below this."""
    loose_tolerance: float = 0.1
    """Or from `full_steps` rounds below this, with shapes held to their bounds. A fit that ends above it warns."""
    least_tree_shape: float = 0.05
    """The trees' loss takes a shape of at least this, since a bounded tail's score has no bound."""
    bias: float = 3.0
    """Maximum likelihood falls short of the shape by about this over the number of excesses."""
    bias_excesses: float = 30.0
    """Added to that number."""
    bounded_odds: float = 0.6
    """The prior odds of a tail with an end point, in a short record."""
    bounded_mean: float = -0.4
    """The mean of that tail's shape."""
    bounded_sd: float = 0.3
    """Its sd."""
    short_record: int = 50
    """With more excesses than this the odds fall, as a longer record overrules the usual prior by itself."""
    odds_decay: int = 3
    """The power at which they fall."""
    long_record: int = 250
    """With more excesses, no end point is considered."""
    largest_bounded: float = 6.0
    """Nor if an excess is over this many times its size."""
    shape_grid: tuple[float, float, float] = (-0.975, 0.6, 0.05)
    """From, to and step of the shapes over which both tails' likelihoods are summed."""
    scale_grid: tuple[float, float, int] = (-7, 1.2, 42)
    """From, to and count of the logs of the scale's distance above the least that the largest excess allows."""


@dataclass(frozen=True, kw_only=True)
class Rate:
    """Exceedance rate"""

    most_rounds: int = 8
    """Of scoring."""
    fixed_rounds: int = 16
    """The same with `threshold=`."""
    tolerance: float = 0.05
    """Scoring stops when the root mean square change in the logit is below this. With `threshold=` it is weighted
    by the information."""
    least_information: float = 0.1
    """A floor for a row's information, as a share of that at the overall rate."""
    longest_own_step: float = 8.0
    """The floor is at least the absolute score over this, or one surprising row could throw the fit far off."""
    longest_step: float = 4.0
    """With `threshold=`, the floor is the absolute score over this alone, since rates may differ a thousandfold."""
    least_rate: float = 1e-12
    """A floor for a predicted rate."""


@dataclass(frozen=True, kw_only=True)
class BeyondRange:
    """Extrapolation"""

    typical_rows: int = 4
    """The growth of the size along a column is averaged over this many rows, spread evenly through the responses."""
    row_offset: float = 0.493
    """Each lies this far into its part of the weight: near the middle, but on no tie."""
    plain_growth: float = 1.15
    """The size grows beyond an end of a column only if it is this many times that at the median."""


@dataclass(frozen=True, kw_only=True)
class Refitting:
    """Refits to draws and folds"""

    quick_from: int = 3000
    """From this many rows a refit is quick: it sizes only the screen's best smooth, and only once."""
    pace: int = 2
    """Its trees then take steps this many times as long, and so many times fewer."""
    drawn_rows: int = 360_000
    """By default there are no more draws than this over the number of rows. The t intervals allow for fewer."""
    fewest_draws: int = 19
    """But at least this many."""
    fold_rows: tuple[int, int] = (8000, 50_000)
    """In a fit's own check, the distinct rows of a function or a steady model are thinned to between these."""
    fold_share: float = 1 / 3
    """Within those bounds, to this share of the refit's rows."""
    group_rows: int = 20
    """Or to this many for each group, if that is more."""


@dataclass(frozen=True, kw_only=True)
class Blending:
    """The blend"""

    prior_weights: tuple[tuple[str, float], ...] = (
        ("forest", 0.2),
        ("log-linear", 0.25),
        ("linear", 0.1),
        ("constant", 0.05),
    )
    """Of the steady models. The rest is the stages' own."""
    pull: float = 0.1
    """Of the weights towards those."""
    margin_pull: float = 0.05
    """Of the margin towards 0."""
    relative_share: float = 0.5
    """The share of a row's loss that is taken relative to the width of its own tail."""
    least_width: float = 0.05
    """That width is at least this share of the median width."""
    recency: tuple[float, ...] = (0.25, 1, 2, 4)
    """How much each fold of dates counts, from first to last."""
    steps: tuple[float, ...] = (0.2, 0.05)
    """The search moves weight or margin in steps of these sizes."""
    scored_rarities: tuple[float, ...] = (4, 20, 100)
    """The levels that are scored are this many times rarer than `tau0`."""
    fewest_scored: float = 5
    """A level is scored if this many exceedances are expected. With no such level there is no blend."""
    evidence: float = 2.0
    """The blend is used if its gain is above this many standard errors."""
    weaker_evidence: float = 0.75
    """Or above this many, if the gain is large."""
    large_gain: float = 0.1
    """A gain is large from this share of the stages' loss."""
    explosion: float = 10.0
    """The stages explode, and get no weight, if at the middle scored level a training row's quantile lies this many
    times as far above the median as the greatest response does."""
    excess_count: float = 3.0
    """Or above 0, if at some level the stages alone are exceeded too often by this many Poisson sds."""
    anchor_rarities: tuple[float, float] = (4, 10)
    """The middle anchor is the first of these times rarer than `tau0`, and the far one the second times rarer again."""
    most_chance: float = 0.5
    """Beyond a point mass, the middle anchor's chance is at most this."""
    fewest_beyond: float = 10
    """The far anchor comes nearer to leave this many rows beyond it, but at most to half the middle one's chance."""
    most_shape: float = 0.5
    """The bound on the shape, where the stages have no weight."""
    least_rise: float = 1e-3
    """From one anchor to the next."""
    curve_rows: int = 200
    """The bulk's curve is the mean of the stages' own at about this many rows."""
    most_rows: int = 20_000
    """No steady model is fitted to more distinct rows than about this."""
    origin_level: float = 0.01
    """A bend's origin is the quantile at this level."""
    width_share: float = 0.25
    """Its width is this share of the median distance of the values above the origin."""
    skew: float = 2.0
    """A column is bent if its median lies this many times nearer to one end (at `origin_level`) than to the other."""
    most_growth: float = 2.0
    """The log-linear model's g is bounded by that of the greatest response plus the log of this."""
    linear_levels: tuple[float, float] = (0.8, 0.95)
    """The linear model's scale is the distance between these two quantiles."""
    least_scale: float = 0.3
    """For its residuals, that scale is at least this share of its mean."""
    trees: int = 30
    """In a forest."""
    row_share: float = 0.63
    """The share of the rows that a tree learns from."""
    column_share: float = 0.5
    """The share of the columns that is tried at a split."""
    leaves: int = 64
    """In a tree."""
    least_leaves: tuple[float, float] = (30, 60)
    """The least weight in a leaf, over the mean weight: of the forest, and of the log-linear model's."""
    knots: tuple[int, int] = (26, 22)
    """A leaf's residuals are counted at this many evenly spaced quantiles, and then this many whose chances fall
    geometrically to half a row."""
    tail_from: float = 0.1
    """The chance at which the second kind begins."""
    share_digits: int = 4
    """A leaf's shares are rounded to these decimals, which halves a saved file."""


PRIORS, PREPARATION, EFFECTS, SMOOTHS, TREES = Priors(), Preparation(), Effects(), Smoothing(), Trees()
DEPENDENCE, LOCATION_SCALE, THRESHOLD = DependentRows(), CentreAndSpread(), WorkingThreshold()
GPD, RATE, EXTRAPOLATION, GROUPS, BLEND = Pareto(), Rate(), BeyondRange(), GroupedRows(), Blending()
REFITS = Refitting()
