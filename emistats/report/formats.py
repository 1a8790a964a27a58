"""What every printed result can be turned into."""

from dataclasses import dataclass

import pandas as pd

from emistats.report.latex import as_latex
from emistats.report.markup import as_html, as_markdown
from emistats.report.spreadsheet import as_csv
from emistats.report.table import Table
from emistats.report.text import as_text


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """A table to print or paste, with its numbers at full precision behind it."""

    _table: Table
    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The numbers at full precision."""
        return self._frame.copy()

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """A table float for pdflatex and booktabs. The caption is plain text, and is escaped."""
        return as_latex(self._table, caption, label)

    def to_markdown(self) -> str:
        """A pipe table with its notes, for GitHub, pandoc and Quarto."""
        return as_markdown(self._table)

    def to_html(self) -> str:
        """An HTML fragment that needs no style sheet."""
        return as_html(self._table)

    def to_csv(self) -> str:
        """`to_frame()` as CSV for a spreadsheet, which will take no name for a formula."""
        return as_csv(self._frame.rename_axis(self._frame.index.name or "term"))

    def __repr__(self) -> str:
        return as_text(self._table)

    def _repr_html_(self) -> str:
        return self.to_html()


def table_of(report: Report) -> Table:
    return report._table
