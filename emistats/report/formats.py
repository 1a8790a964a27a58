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
        """The table's numbers at full precision.

        Returns
        -------
        DataFrame
            A copy, with a row for each estimate or test.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market())
        >>> list(fit.summary(n_boot=19).to_frame())
        ['estimate', 'std_error', 'lower', 'upper']
        """
        return self._frame.copy()

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """The table for pdflatex. It needs only the package booktabs.

        Parameters
        ----------
        caption : str, optional
            Plain text, which is escaped. By default the table's title.
        label : str, optional
            A label to refer to, such as "tab:fit".

        Returns
        -------
        str
            One table float, or several if it would not fit on a page.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market())
        >>> latex = fit.summary(n_boot=19).to_latex(caption="Weekly losses", label="tab:fit")
        >>> "caption{Weekly losses}" in latex
        True
        """
        return as_latex(self._table, caption, label)

    def to_markdown(self) -> str:
        """The table for GitHub, pandoc and Quarto.

        Returns
        -------
        str
            A pipe table with its notes.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market())
        >>> fit.summary(n_boot=19).to_markdown().splitlines()[0]
        '**Extreme conditional quantiles of loss**'
        """
        return as_markdown(self._table)

    def to_html(self) -> str:
        """The table for a web page or a word processor.

        Returns
        -------
        str
            An HTML fragment that needs no style sheet.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market())
        >>> "<table" in fit.summary(n_boot=19).to_html()
        True
        """
        return as_html(self._table)

    def to_csv(self) -> str:
        """`to_frame()` for a spreadsheet.

        Returns
        -------
        str
            CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market())
        >>> fit.summary(n_boot=19).to_csv().splitlines()[0]
        'term,estimate,std_error,lower,upper'
        """
        return as_csv(self._frame.rename_axis(self._frame.index.name or "term"))

    def __repr__(self) -> str:
        return as_text(self._table)

    def _repr_html_(self) -> str:
        return self.to_html()


def table_of(report: Report) -> Table:
    return report._table
