"""What a study is asked, and what it hands back."""

from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from emistats.studies.store import Store


@dataclass(frozen=True)
class Plan:
    store: Store
    quick: bool
    seed: int


@dataclass(frozen=True)
class Findings:
    """Everything is saved under its key. `tables`, each with its caption, are printed too; `details` are not."""

    tables: dict[str, tuple[str, pd.DataFrame]]
    figures: dict[str, Figure]
    details: dict[str, pd.DataFrame]
    notes: list[str] = field(default_factory=list)
