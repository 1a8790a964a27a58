"""The blocks of docs/evidence.md, and what every study shares."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from emistats import EmiWarning
from emistats.support.files import replacing
from emistats.support.parallel import run_tasks

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "evidence.md"
TIMINGS = ("tables", "width", "fitting", "resampling", "backtest", "online", "scale", "reading")
_BLOCK = re.compile(r"<!-- Written by `python -m benchmarks (\S+)` -->\n((?:(?!<!--).)*)<!-- end -->", re.DOTALL)


@dataclass(frozen=True)
class Run:
    """The command line's options."""

    share: float = 1.0
    timings: Sequence[str] = TIMINGS
    jobs: int = -1
    data: Path = ROOT.parent / "shared" / "data"

    @property
    def is_full(self) -> bool:
        return self.share == 1 and tuple(self.timings) == TIMINGS

    def count(self, full: int) -> int:
        """How many of a study's replications to run. A standard error needs two."""
        return max(2, round(full * self.share))

    def each(self, work: Callable[[Any], Any], tasks: Iterable[Any], label: str, batch: int = 1) -> list[Any]:
        return list(run_tasks(partial(_quietly, work), list(tasks), self.jobs, label, batch))


def _quietly(work: Callable[[Any], Any], task: object) -> object:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmiWarning)
        return work(task)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    first, *others = (f"| {' | '.join(map(str, cells))} |" for cells in [header, *rows])
    return "\n".join([first, "|---" * len(header) + "|", *others])


def joined(values: Iterable[float], form: str) -> str:
    return " / ".join(format(value, form) for value in values)


def blocks() -> list[tuple[str, str]]:
    """Each block's study and text, in the page's order."""
    return [(name, text.strip()) for name, text in _BLOCK.findall(PAGE.read_text(encoding="utf-8"))]


def write_block(name: str, text: str) -> None:
    page = PAGE.read_text(encoding="utf-8")
    found = [block for block in _BLOCK.finditer(page) if block[1] == name]
    if len(found) != 1:
        raise SystemExit(f"{PAGE} must have one block for the study {name}, and has {len(found)}")
    start, end = found[0].span(2)
    with replacing(PAGE) as file:
        file.write(f"{page[:start]}\n{text}\n\n{page[end:]}".encode())
