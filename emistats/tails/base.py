"""What a kind of tail must offer. Nothing outside `tails/` asks which kind it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from emistats.errors import EmiError, keyword
from emistats.exceedances.folds import Folds
from emistats.exceedances.rule import Exceedances
from emistats.exceedances.sample import Rows, Sample
from emistats.numerics.mpec import Solution
from emistats.numerics.quantile_regression import Vertex
from emistats.numerics.whitening import DependentColumnsError
from emistats.support.arrays import FloatArray
from emistats.tails.comparison import Comparison
from emistats.tails.kernels import Layout, Packed
from emistats.tails.params import PlainRegression, TailParams

USUAL_DRAWS = 399
ON_BOUND = "with the shape on a bound"


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `emi` that concern a tail."""

    spline: str
    degree: int
    knots: int
    solver: str
    shape_bounds: tuple[float, float]
    min_exceed: int
    rough: bool = False  # about four digits will do, as in a bootstrap draw
    repeats_rows: bool = False  # the sample was drawn with replacement, so its weights are no evidence
    like: "Tail | None" = None  # the tail whose data were resampled; a draw may take its structure from it
    blended_as: "Tail | None" = None  # the tail whose blend's weights a refit takes, if not `like`'s
    checked: "Tail | None" = None  # the tail whose own, abridged check this refit serves; the same holds
    keep_threshold: bool = False  # the GPD must start at tau0, as when tau0 itself is under test
    serves: Literal["all", "known", "new"] = "all"  # the groups that a draw will be asked about


class DependentTailColumnsError(DependentColumnsError):
    """Among the exceedances, the columns at these positions of the scale or shape design are dependent."""

    def __init__(self, role: str, columns: list[int]) -> None:
        super().__init__(columns)
        self.args, self.role = (role, columns), role

    def __str__(self) -> str:
        return f"the columns of {keyword(self.role)} are linearly dependent among the exceedances"


class Tail(ABC):
    """A fitted tail. A kind needs its name, `fit` and `params`; all else has a default.

    Make it a frozen dataclass. Its fields are saved, under the keys of `storage/schema.py`, so they hold every
    constant that `params` needs, as numbers, text, arrays, and tuples or dataclasses of these.
    """

    kind: ClassVar[str]
    revision: ClassVar[int] = 1  # raise it whenever `fit` gives other numbers; `params` must still serve old records
    formulas: ClassVar[tuple[str, ...]] = ()  # those that it takes, of "scale" and "shape"
    own_excess: ClassVar[bool] = True  # it models each row's excess over that row's threshold
    interpolates: ClassVar[bool] = False  # `params` only approximates `exact_params`
    has_drivers: ClassVar[bool] = False  # a summary must show how it varies, since no coefficient does
    models_point_mass: ClassVar[bool] = False  # it stays right where the linear threshold lies on a point mass
    is_penalised: ClassVar[bool] = False  # priors pull its shape, which resampling alone cannot show
    checks_itself: ClassVar[bool] = False  # on held-out rows, unless validate=False
    merges_rows: ClassVar[bool] = False  # it is slow enough to gain by taking identical rows as one
    usual_draws: ClassVar[int] = USUAL_DRAWS  # fewer where each is slow
    algorithm: ClassVar[str] = "Newton's method"

    @classmethod
    @abstractmethod
    def fit(cls, sample: Sample, exceedances: Exceedances, options: Options) -> tuple["Tail", Solution | None]:
        """The tail of these exceedances, and trust-constr's solution if it was used."""

    @abstractmethod
    def params(self, rows: Rows, threshold: FloatArray) -> TailParams:
        """The tail at any rows, given their linear threshold, with no refit."""

    def exact_params(self, rows: Rows, threshold: FloatArray, sample: Sample) -> TailParams:
        return self.params(rows, threshold)

    @classmethod
    def draws_for(cls, rows: int) -> int:
        """The default number of bootstrap draws."""
        return cls.usual_draws

    @property
    def has_groups(self) -> bool:
        """Whether it gives each group of group= a tail of its own."""
        return False

    @property
    def blends(self) -> list[str]:
        """What the held-out rows made it lean on, in words."""
        return []

    @property
    def margin(self) -> float:
        """By what share of the tail's width they made it move its quantiles out."""
        return 0.0

    def blended(
        self, sample: Sample, folds: Folds, refits: list["Tail"], held: list[Rows]
    ) -> tuple["Tail", list["Tail"]]:
        """This tail and its refit without each fold, after whatever they learn from the folds' rows, `held`."""
        return self, refits

    def plausible(self, rows: Rows, threshold: FloatArray) -> list[TailParams]:
        """What resampling cannot show of a group or of a blend: a best guess, and then pairs one sd either way."""
        return []

    def in_sample(self, sample: Sample, threshold: FloatArray) -> tuple[FloatArray, TailParams]:
        """The training responses and the tail at their rows, as a check must compare them.

        A tail that undoes rounding gives its unrounded responses, and one with trees each row's out-of-fold tail.
        """
        return sample.y, self.params(sample.rows, threshold)

    def coefficients(self, columns: Mapping[str, list[str]]) -> dict[tuple[str, str], float]:
        """Each coefficient by its part and its term. `columns` names those of each formula."""
        return {}

    def as_regression(self, rows: Rows, sample: Sample) -> PlainRegression | None:
        """The tail at these rows as a GPD regression by maximum likelihood, if that is what it is."""
        return None

    def describe(self, formulas: Mapping[str, str], options: Options) -> str:
        return self.kind

    def notes(self) -> tuple[str, ...]:
        """What the reader of a summary must know, if there are covariates."""
        return ()

    def converged(self) -> bool:
        """Whether `algorithm` met its tolerance. trust-constr, where it is used, gives its own report."""
        return True

    def doubt(self, fitted: TailParams) -> str | None:
        """A reason of its own to distrust its far quantiles, given the tail at the training rows."""
        return None

    def design_effect(self) -> float:
        """How many times more a count of exceedances varies than it would if the rows were independent."""
        return 1.0

    def flagged(self, sample: Sample, fitted: TailParams, options: Options) -> dict[str, int]:
        """The number of training rows that each remark concerns."""
        return {ON_BOUND: int(np.isin(fitted.shape, options.shape_bounds).sum())}

    def remedy(self) -> str:
        """What to do if the tail does not describe the training rows."""
        return "add or transform terms in the formula, or move tau0 further into the tail"

    def refusal(self, y: FloatArray) -> str | None:
        """Why this response cannot have this tail, as the rest of a sentence that starts with its name."""
        return None

    def caution(self, rows: Rows) -> str | None:
        """What a user must be told about the shape at these rows."""
        return None

    def solve(self, row: Rows, sample: Sample, vertex: Vertex, level: float) -> tuple[Solution, TailParams]:
        """The paper's program solved by trust-constr, and the tail that it gives at one row."""
        raise EmiError(
            f"no single program gives the {self.kind} tail: fit with {keyword('scale')} and {keyword('shape')} "
            f"formulas, or with {keyword('tail', 'pooled')}, to use solve_mpec"
        )

    def compiled(self, layout: Layout) -> Packed | None:
        """A kernel that predicts as `params` does. Without one, the predictor is slower and just as right."""
        return None

    def compiled_for_groups(self, layout: Layout) -> Callable[[int], Packed] | None:
        """The same for each known group, by its code, if that differs from a new group's."""
        return None

    def fits_design(self, width: int, has_intercept: bool, options: Options) -> bool:
        """Whether a loaded record's tables have the sizes due, since compiled code does not check its indices."""
        return True

    def compare_with_r(self, comparison: Comparison, options: Options) -> bool:
        """Add the tail's lines to a cross-check, or return False if R has no counterpart."""
        return False
