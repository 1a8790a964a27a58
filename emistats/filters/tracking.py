"""The recursion of adapt=True. Several experts each move a frozen tail's quantiles Q, whose threshold is u, to

    U + g s (Q - u),    U = o + g (u - o) + a W + g s f w,

where w is the tail's width from u to its far reference quantile, W its training mean, and o an origin. With e_j the
indicator that a response exceeds reference quantile j, less its chance, each step adds

    to the shift a       rate s e_0
    to log growth g      rate e_0 s w / (s w + |u - o|), in the direction that raises U
    to log scale s       rate (2 (e_1 - e_0 / 4) + 6 (e_2 - e_0 / 20))
    to the fast term f   gain (bounded residual less its mean), and then f decays.

The forecast averages the experts by exponential weights on their discounted check loss (Cesa-Bianchi and Lugosi, 2006).
Last, a slow factor on its scale tracks e_2 (Gibbs and Candes, 2021). A point mass stays, so there only g and f act.
"""

import numpy as np

from emistats.numerics.compiled import allocating_kernel, inlined, kernel
from emistats.support.arrays import FloatArray
from emistats.tails.kernels import REFERENCE_RARITIES, clip

# An expert's rates, and its kind. One that stretches multiplies u - o by s too, about the mean threshold.
OF_GROWTH, OF_SHIFT, OF_SCALE, GAIN, ORIGIN = range(5)
SHIFTS, STRETCHES, FROM_LEAST, FROM_GREATEST = range(4)
EXPERTS = np.array(
    [(0.0, 0.0, 0.0, 0.0, SHIFTS)]  # the frozen tail
    + [
        (rate * (kind >= FROM_LEAST), rate * (kind < FROM_LEAST), of_scale, gain, kind)
        for rate, of_scale in ((0.01, 0.005), (0.05, 0.02), (0.25, 0.04))
        for kind in range(4)
        for gain in (0.0, 0.4)
    ]
)
# The constants of one fit.
SIGN, CHANCE, TOLERANCE, MEAN_WIDTH, MASS, ORIGINS = range(6)
CONSTANTS = ORIGINS + 4  # an origin for each kind of expert
# A state is (steps of delay) x (the following) x expert. Each sum is over the rows of the present step.
GROWTH, SHIFT, SCALE, FAST, MEAN, REGRET, WEIGHT = range(7)
SUM_GROWTH, SUM_SHIFT, SUM_SCALE, SUM_RESIDUAL, SUM_LOSS, COMMON = range(7, 13)
TIME, ROWS, STEPS, FACTOR, SUM_FACTOR = range(5)  # what stands in the row COMMON

NEAR, FAR = REFERENCE_RARITIES[1:]
DECAY, MEAN_STEPS, BOUND = 0.8, 100, 1.5  # of the fast term; the steps in its residuals' mean; their bound, in widths
DISCOUNT, SHARPNESS, WILD = 0.995, 0.2, 30.0  # of the losses, in widths; a response counts as at most this many away
FACTOR_RATE, WIDEST_FACTOR, LEAST_SCALE, WIDEST = 0.03, 2.0, 0.02, 1e12
NO_WEIGHT, MOST_REGRET = 50.0, 60.0  # an expert that has run off must not count, but may soon be trusted again
LEAST_WITH_MASS = 0.02  # of g: a long run in the point mass says nothing of the scale beyond it
MASS_GAIN = 2.0  # with a point mass the fast term acts on the log scale, times this


def initial(delay: int = 1) -> FloatArray:
    state = np.zeros((delay, COMMON + 1, len(EXPERTS)))
    state[:, [GROWTH, SCALE]], state[:, COMMON, FACTOR], state[:, COMMON, TIME] = 1.0, 1.0, np.nan
    _weigh(state[0])
    state[:] = state[0]
    return state


@inlined
def _times_exp(value: float, power: float) -> float:
    """Near value x exp(power) for the small powers of one step, and quicker."""
    power = clip(power, -1.0, 1.0)
    return value * (2 + power) / (2 - power)


@kernel
def _weigh(now: FloatArray) -> None:
    """The frozen tail starts with half of the weight, so that a series that does not drift is left alone."""
    count, total, least = now.shape[1], 0.0, np.inf
    for k in range(count):
        least = min(least, now[REGRET, k])
    for k in range(count):
        now[REGRET, k] = min(now[REGRET, k] - least, MOST_REGRET)
        now[WEIGHT, k] = (np.exp(-SHARPNESS * now[REGRET, k]) if now[REGRET, k] < NO_WEIGHT else 0.0) * (
            1 if k else count
        )
        total += now[WEIGHT, k]
    for k in range(count):
        now[WEIGHT, k] /= total


@kernel
def close_step(state: FloatArray, experts: FloatArray, c: FloatArray) -> None:
    """Learn from the responses of the present step. However many there are, they move no expert past them."""
    now = state[0]
    rows = now[COMMON, ROWS]
    if rows == 0:
        return
    for lag in range(len(state) - 1, 0, -1):
        for j in range(COMMON + 1):
            for k in range(len(experts)):
                state[lag, j, k] = state[lag - 1, j, k]
    now[COMMON, STEPS] += 1
    least = LEAST_WITH_MASS if c[MASS] > -np.inf else 1 / WIDEST
    most, memory = 1 / rows, 1 / min(now[COMMON, STEPS], MEAN_STEPS)
    for k in range(len(experts)):
        growth = _times_exp(now[GROWTH, k], min(experts[k, OF_GROWTH], most) * now[SUM_GROWTH, k])
        now[SHIFT, k] += min(experts[k, OF_SHIFT], most) * now[SCALE, k] * now[SUM_SHIFT, k]
        scale = _times_exp(now[SCALE, k], min(experts[k, OF_SCALE], most) * now[SUM_SCALE, k])
        now[GROWTH, k], now[SCALE, k] = clip(growth, least, WIDEST), clip(scale, LEAST_SCALE, WIDEST)
        now[MEAN, k] += memory * (most * now[SUM_RESIDUAL, k] - now[MEAN, k])
        now[FAST, k] = DECAY * (now[FAST, k] + experts[k, GAIN] * (most * now[SUM_RESIDUAL, k] - now[MEAN, k]))
        now[REGRET, k] = DISCOUNT * now[REGRET, k] + now[SUM_LOSS, k]
        for j in range(SUM_GROWTH, COMMON):
            now[j, k] = 0.0
    factor = _times_exp(now[COMMON, FACTOR], min(FACTOR_RATE, 5 * most) * now[COMMON, SUM_FACTOR])
    now[COMMON, FACTOR] = clip(factor, 1 / WIDEST_FACTOR, WIDEST_FACTOR)
    now[COMMON, SUM_FACTOR] = now[COMMON, ROWS] = 0.0
    _weigh(now)


@inlined
def _of_expert(now: FloatArray, experts: FloatArray, c: FloatArray, k: int, u: float, w: float) -> tuple[float, float]:
    """U, and the unit g s."""
    if c[MASS] > -np.inf:
        unit = now[GROWTH, k] * np.exp(MASS_GAIN * now[FAST, k])
        return c[MASS] + unit * (u - c[MASS]), unit
    origin, unit = c[ORIGINS + int(experts[k, ORIGIN])], now[GROWTH, k] * now[SCALE, k]
    stretch = unit if experts[k, ORIGIN] == STRETCHES else now[GROWTH, k]
    return origin + stretch * (u - origin) + now[SHIFT, k] * c[MEAN_WIDTH] + unit * now[FAST, k] * w, unit


@kernel
def answer(
    state: FloatArray, experts: FloatArray, c: FloatArray, y: float, u: float, near: float, far: float
) -> tuple[float, float]:
    """The forecast's U and unit at a row with these reference quantiles. Its response then joins the present step."""
    now, known, w, has_mass = state[0], state[-1], far - u, c[MASS] > -np.inf
    start, unit = 0.0, 0.0
    for k in range(len(experts)):
        own_start, own_unit = _of_expert(known, experts, c, k, u, w)
        start, unit = start + known[WEIGHT, k] * own_start, unit + known[WEIGHT, k] * own_unit
    unit *= known[COMMON, FACTOR]
    start = c[MASS] + unit * (u - c[MASS]) if has_mass else start
    if y != y:
        return start, unit

    p, past, width = c[CHANCE], y - c[TOLERANCE], unit * c[MEAN_WIDTH]
    held = clip(y, start - WILD * max(width, unit * w), start + unit * w + WILD * max(width, unit * w))
    now[COMMON, ROWS] += 1
    now[COMMON, SUM_FACTOR] += ((past > start + unit * w) - p / FAR) * (far > c[MASS])
    for k in range(len(experts)):
        own_start, own_unit = _of_expert(known, experts, c, k, u, w)
        r0, r1, r2 = held - own_start, held - own_start - own_unit * (near - u), held - own_start - own_unit * w
        loss = r0 * ((r0 > 0) - p) / 2 + r1 * ((r1 > 0) - p / NEAR) + 2 * r2 * ((r2 > 0) - p / FAR)
        now[SUM_LOSS, k] += loss / width

        if len(state) > 1:
            own_start, own_unit = _of_expert(now, experts, c, k, u, w)
        above = (past - own_start) / own_unit
        e0, e1, e2 = (above > 0) - p, (above > near - u) - p / NEAR, (above > w) - p / FAR
        if has_mass:  # a quantile that lies in it says nothing
            now[SUM_GROWTH, k] += e0 * (u > c[MASS]) / 2 + e1 * (near > c[MASS]) + e2 * (far > c[MASS])
            now[SUM_RESIDUAL, k] += clip((past - c[MASS]) / own_unit / max(far - c[MASS], 1e-300), 0.0, 1.0)
        else:
            height, step = u - c[ORIGINS + int(experts[k, ORIGIN])], now[SCALE, k] * w
            now[SUM_GROWTH, k] += e0 * np.copysign(step, height) / (step + abs(height) + 1e-300)
            now[SUM_SHIFT, k] += e0
            now[SUM_SCALE, k] += 2 * (e1 - e0 / NEAR) + 6 * (e2 - e0 / FAR)
            now[SUM_RESIDUAL, k] += clip(above / max(w, 1e-300), now[MEAN, k] - BOUND, now[MEAN, k] + BOUND)
    return start, unit


@allocating_kernel
def follow(
    state: FloatArray, experts: FloatArray, c: FloatArray, y: FloatArray, times: FloatArray, references: FloatArray
) -> FloatArray:
    """U and the unit of each row in turn. One with no time is its own step, and one with no response moves nothing."""
    out = np.empty((len(y), 2))
    for i in range(len(y)):
        own = state
        if times[i] != state[0, COMMON, TIME]:
            own = state if y[i] == y[i] else state.copy()
            close_step(own, experts, c)
            own[0, COMMON, TIME] = times[i]
        out[i, 0], out[i, 1] = answer(own, experts, c, y[i], references[0, i], references[1, i], references[2, i])
    return out


@kernel
def one_row(state: FloatArray, experts: FloatArray, c: FloatArray, y: float, frozen: FloatArray, is_new: bool) -> float:
    """The same for a tail kernel's output, which is a quantile and then the references, in the user's sign."""
    if is_new:
        close_step(state, experts, c)
    sign = c[SIGN]
    start, unit = answer(state, experts, c, sign * y, sign * frozen[1], sign * frozen[2], sign * frozen[3])
    return sign * start + unit * (frozen[0] - frozen[1])
