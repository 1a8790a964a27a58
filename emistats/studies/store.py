"""What a study is asked and hands back. Finished tasks are kept in its folder, so a second run does only the rest."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from matplotlib.figure import Figure

from emistats.errors import EmiError
from emistats.support.files import replacing
from emistats.support.parallel import run_tasks

Task = TypeVar("Task")
Records = list[dict[str, Any]]


@dataclass(frozen=True)
class Store:
    folder: Path
    n_jobs: int | None

    def results(self, work: Callable[[Task], Records], tasks: Sequence[Task], label: str) -> pd.DataFrame:
        """The records of all tasks, in order. A task's repr must name everything that its result depends on."""
        names = [f"tasks/{_digest(_code_digest(), work.__name__, repr(task))}.json" for task in tasks]
        found = {name: self._read(name) for name in names}
        missing = {name: task for name, task in zip(names, tasks, strict=True) if found[name] is None}
        if missing:
            # This process writes, since a cluster's workers may not see the folder.
            for name, records in zip(missing, run_tasks(work, [*missing.values()], self.n_jobs, label), strict=True):
                text = json.dumps(records)
                self.write(name, text.encode())
                found[name] = json.loads(text)
        return pd.DataFrame([record for name in names for record in found[name] or []])

    def write(self, name: str, content: bytes) -> Path:
        """Write a file whole or not at all."""
        path = self.folder / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise EmiError(f"cannot write {path} ({error.strerror}): choose another folder with --out") from error
        with replacing(path) as file:
            file.write(content)
        return path

    def _read(self, name: str) -> Records | None:
        """None for a task that must be done, which includes one whose file was damaged."""
        try:
            records = json.loads((self.folder / name).read_bytes())
        except (OSError, ValueError):
            return None
        return records if isinstance(records, list) and records else None


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:32]


@cache
def _code_digest() -> str:
    """Results of other code are stale too, whatever its version number."""
    return _digest(*(path.read_text("utf-8") for path in sorted(Path(__file__).parents[1].rglob("*.py"))))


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
