"""Numbers that stand for a missing value, such as 999.9 or -9999."""

import numpy as np

from emistats.support.arrays import FloatArray, IntArray

_NINES = [10.0**digits - last for digits in range(2, 11) for last in (1, 0.1, 0.01, 0.001)]
_SURVEY_CODES = [
    int(first * count + last) for count in range(1, 7) for first, last in map(list, ["98", "97", "88", "77"])
]
_FILL_VALUES = [32767, 32768, 65535, 2**31, 1e20, 1e30, 1e35, 1e36, 9.96921e36, 999.25]
_SIZES = np.array([*_NINES, *_SURVEY_CODES, *_FILL_VALUES])
# Files often hold them in single precision, unless that would turn a row of nines into a round number.
_SINGLE = [float(np.float32(size)) for size in _SIZES if size in _FILL_VALUES or np.float32(size) % 10]
_CODES = np.unique([*_SIZES, *_SINGLE, *-_SIZES, *np.negative(_SINGLE), -9, -9.9, -9.99])
_EDGE = 10
_NEIGHBOURS = 25
_MANY_VALUES = 20


def missing_value_codes(column: FloatArray) -> FloatArray:
    """The values that look like codes, and that the rest of the column does not explain."""
    ordered = np.sort(column)
    has_known_code = (ordered.take(ordered.searchsorted(_CODES), mode="clip") == _CODES).any()
    if len(ordered) < 3 or not (has_known_code or ordered[0] == ordered[1] or ordered[-1] == ordered[-2]):
        return ordered[:0]
    values, counts = np.unique(ordered, return_counts=True)
    suspect = np.isin(values, _CODES)
    # Any other number is a code if it is repeated, and far from a column that takes many values.
    for end, inner in ((0, values[1:]), (-1, values[:-1])):
        rest = inner[~np.isin(inner, values[suspect])]
        if counts[end] > 1 and len(rest) >= _MANY_VALUES:
            suspect[end] |= max(rest[0] - values[end], values[end] - rest[-1]) > 5 * (rest[-1] - rest[0])
    # A value that proves honest joins the rest, and may explain the next, as 98 does 99.
    while suspect.any() and np.count_nonzero(~suspect) > 1:
        verdicts = [
            _stands_out(values[at], counts[at], values[~suspect], counts[~suspect]) for at in np.flatnonzero(suspect)
        ]
        if all(verdicts):
            return values[suspect]
        suspect[np.flatnonzero(suspect)] = verdicts
    return ordered[:0]


def _stands_out(value: float, count: int, rest: FloatArray, rest_counts: IntArray) -> bool:
    """Within the range of the rest, by a pile of ties that its neighbours lack. Outside it, by a gap or its sign."""
    if rest[0] < value < rest[-1]:
        at = int(rest.searchsorted(value))
        near = slice(max(at - _NEIGHBOURS, 0), at + _NEIGHBOURS)
        return bool(count > 5 * rest_counts[near][rest[near] != 0].max() + 2)
    if value < 0 <= rest[0] and len(rest) >= _MANY_VALUES:
        return True
    edge = rest[:_EDGE] if value < rest[0] else rest[-_EDGE:]
    gap, widest_step = np.abs(edge - value).min(), np.diff(edge).max()
    # A lone value must clear the whole edge many times over, since the largest of a heavy tail stands apart by nature.
    return bool(gap > (3 * widest_step if count > 2 else 6 * (edge[-1] - edge[0])))
