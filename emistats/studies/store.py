"""A study's output folder: finished tasks are kept there, so that a second run does only what is missing."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from emistats.errors import EmiError
from emistats.files import replacing
from emistats.parallel import run_tasks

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
