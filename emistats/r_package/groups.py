"""Results by group. Each group goes to R as the name of one of its rows, where R finds the label in its own class."""

from typing import Any

import pandas as pd

from emistats.fit import EmiFit, fitted_of
from emistats.inputs.record.marks import GROUP
from emistats.r_package.printing import numbered


def by_group(fit: EmiFit, result: pd.Series | pd.DataFrame, new: pd.DataFrame | None = None) -> dict[str, Any]:
    """The first level of the result's index holds the groups of `new`, or of the training rows."""
    fitted = fitted_of(fit)
    labels = fitted.frame.data[GROUP] if new is None else pd.Series(fitted.terms.groups_of(new)[0], new.index)
    first = labels.drop_duplicates()
    at = pd.Index(first.tolist()).get_indexer(result.index.get_level_values(0))
    table = pd.DataFrame(result)
    table = table.droplevel(0).reset_index() if table.index.nlevels > 1 else table
    return {"rows": [*map(str, first.index[at])], "table": numbered(table)}


def method(target: object, owner: EmiFit, name: str, new: pd.DataFrame | None, **arguments: Any) -> dict[str, Any]:
    """`target` is the fit `owner`, or its intervals."""
    return by_group(owner, getattr(target, name)(new=new, **arguments), new)
