"""Numbered random draws. Each depends on the seed and its number alone, so results do not depend on n_jobs."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from emistats.errors import BootstrapWarning, EmiError, keyword, warn
from emistats.numerics.whitening import DependentColumnsError
from emistats.support.parallel import run_tasks
from emistats.support.validators import whole_number

Result = TypeVar("Result")
DEFAULT_SEED = 0
_OFTEN = 0.1


def checked_seed(seed: int | None) -> int:
    return int(np.random.default_rng().integers(2**31)) if seed is None else whole_number("seed", seed, 0)


def draw_generator(seed: int, number: int) -> np.random.Generator:
    """For resampling rows. default_rng([seed, 0]) would repeat default_rng(seed), which may have made the data."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0xB007, number)))


def simulation_generator(seed: int, number: int) -> np.random.Generator:
    """For new excesses."""
    return np.random.default_rng([seed, number])


def run_draws(
    draw: Callable[[int], Result],
    count: int,
    fewest: float,
    n_jobs: int | None,
    label: str,
    batch: int,
    rows: int,
    kept: dict[int, Result | str] | None = None,
) -> dict[int, Result]:
    """The draws that could be fitted, by number. Failures give a warning, or an error if fewer than `fewest` remain.

    `kept` holds what earlier calls drew, even interrupted ones, and gains the new draws.
    """
    kept = {} if kept is None else kept
    numbers = [number for number in range(count) if number not in kept]
    for number, result in zip(
        numbers, run_tasks(partial(_result_or_reason, draw), numbers, n_jobs, label, batch, rows), strict=True
    ):
        kept[number] = result
    results = [kept[number] for number in range(count)]
    if failures := Counter(result for result in results if isinstance(result, str)):
        reason = failures.most_common(1)[0][0]
        message = f"{failures.total()} of {count} {label} draws failed and are left out; the commonest cause: {reason}"
        if count - failures.total() < fewest:
            raise EmiError(message)
        doubt = ". With so many failures the results may mislead" if failures.total() > _OFTEN * count else ""
        warn(message + doubt, BootstrapWarning)
    return {number: result for number, result in enumerate(results) if not isinstance(result, str)}


def _result_or_reason(draw: Callable[[int], Result], number: int) -> Result | str:
    try:
        return draw(number)
    except DependentColumnsError as error:
        return f"{error}, as when a rare category is not drawn; {keyword('scheme', 'weights')} keeps every row"
    except EmiError as error:
        return str(error)
