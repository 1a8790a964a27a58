"""Parts of the data that have too few rows for resampling to show their error."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from emistats.errors import counted
from emistats.inputs.frame import ModelFrame
from emistats.inputs.messages import first_few
from emistats.model.fitted import Fitted
from emistats.numerics.whitening import whiten
from emistats.support.arrays import BoolArray, FloatArray, IntArray

_LEANS = 0.3  # of the variance


def rarest_levels(frame: ModelFrame) -> IntArray:
    """A number for the rarest level that each row belongs to."""
    least, strata, used = np.full(len(frame.y), np.inf), np.zeros(len(frame.y), dtype=np.int64), 0
    for _, codes, labels in groupings(frame):
        sizes = np.bincount(codes)[codes]
        strata = np.where(sizes < least, used + codes, strata)
        least = np.minimum(sizes, least)
        used = used + len(labels)
    return np.unique(strata, return_inverse=True)[1]


class ThinRows:
    """The rows of levels that are too small, and those that alone decide a coefficient."""

    def __init__(self, fitted: Fitted) -> None:
        sample = fitted.sample
        counts = sample.weights if sample.has_counts else np.ones(fitted.nobs)
        whitened = whiten(sample.rows.x, counts)
        z, self._transform = whitened.columns, whitened.transform
        alone = np.einsum("ki,ki->i", z, z) > (1 - 1e-6) * counts.sum()  # a leverage of 1
        passes = counts * fitted.passes_linear_threshold
        thin, self.causes = np.zeros(fitted.nobs, dtype=bool), []
        for name, codes, labels in groupings(fitted.frame):
            sizes = np.bincount(codes, counts).astype(float)
            telling, one_sided = fitted.settings.rule.telling_counts(sizes, np.bincount(codes, passes).astype(float))
            small = np.flatnonzero(telling < 1 - 1e-9)
            thin |= np.isin(codes, small)
            self.causes += [
                f"{name} = {labels[code]} ({counted(int(sizes[code]), 'row')}{one_sided})" for code in small
            ]
        self.causes += [
            f"row {label} (which decides a coefficient alone)" for label in fitted.frame.index[alone & ~thin]
        ]
        rows = thin | alone
        self._gram = (z[:, rows] * counts[rows]) @ z[:, rows].T / counts.sum()

    def carry(self, x: FloatArray) -> BoolArray:
        """For each row of x, whether x'beta leans on them."""
        z = x @ self._transform
        return np.einsum("ij,ij->i", z @ self._gram, z) > _LEANS * np.einsum("ij,ij->i", z, z)

    def caution(self, what: str) -> str:
        causes = first_few(self.causes).replace("'", "")
        return (
            f"too few rows stand behind {what}: {causes}. Resampling cannot show their error, and understates "
            "it: merge rare levels, or leave their rows out"
        )


def groupings(frame: ModelFrame) -> Iterator[tuple[str, IntArray, list[str]]]:
    """Categories, numbers with two values, and their interactions: the name, each row's code, and the labels."""
    data = frame.data[frame.used]
    names = [
        name
        for name, levels in frame.covariates.items()
        if levels is not None or ((data[name] == data[name].min()) | (data[name] == data[name].max())).all()
    ]
    groups: list[tuple[str, ...]] = [(name,) for name in names]
    for design in frame.designs.values():
        variables = {factor.expression.label: factor.expression.variables for factor in design.factors}
        for block in design.blocks:
            groups.append(tuple(name for name in names if any(name in variables[label] for label, _ in block)))
    for group in filter(None, dict.fromkeys(groups)):
        codes, labels = pd.MultiIndex.from_frame(data[list(group)]).factorize()
        yield ":".join(group), codes, [":".join(map(str, label)) for label in labels]
