"""emistats demo."""

import textwrap
from typing import Any

import pandas as pd

from emistats import EmiError, datasets, emi
from emistats.cli import flags
from emistats.cli.messages import say
from emistats.cli.models import WRITE_DATA, WRITE_MODEL
from emistats.cli.sources import check_output
from emistats.fit import fitted_of
from emistats.report import facts
from emistats.report.spreadsheet import as_csv
from emistats.support.files import replacing
from emistats.support.parallel import gathered_warnings
from emistats.tails.kinds import TailName

_FORMULA = "loss ~ marketret + mktsd"
_LEVELS = [0.99, 0.995, 0.999]
_TAILS: tuple[TailName, ...] = ("pooled", "automatic")


def define(commands: Any) -> None:
    parser = flags.command(
        commands,
        "demo",
        _demo,
        "Fit the bundled weekly market losses, or write them to a file.",
        "\nemistats demo" + WRITE_DATA,
    )
    parser.add_argument("--write-data", metavar="FILE", default=None, help="only write the data, to a new CSV file")


def _demo(write_data: str | None) -> None:
    data = datasets.load_market()
    if write_data is None:
        _show(data.set_index("date").rename_axis(None))
        return
    path, content = check_output(write_data, []), as_csv(data, index=False).encode()
    if path.is_file() and path.read_bytes() != content:
        raise EmiError(f"{write_data} exists and holds something else: choose another name, or remove it first")
    with replacing(path) as file:
        file.write(content)
    say(f"wrote {len(data):,} weeks to {write_data}")


def _show(data: pd.DataFrame) -> None:
    _paragraph(
        f"How much can the S&P 500 lose in a very bad week? These are its {len(data):,} weekly losses (%) from "
        f"{data.index[0]:%Y} to {data.index[-1]:%Y}, given the return (marketret) and the daily volatility (mktsd) "
        "of the week before. First comes the paper's estimator, the pooled tail."
    )
    with gathered_warnings():  # each summary states its fit's warnings
        fits = {tail: emi(_FORMULA, data, tail=tail) for tail in _TAILS}
    print(fits["pooled"].summary(), end="\n\n")

    _paragraph(
        "The automatic tail fits each week's excess over its own threshold, and lets the tail vary with the covariates."
    )
    print(fits["automatic"].summary(), end="\n\n")

    _paragraph(
        "Here are both tails' loss quantiles (%) for the last five weeks. The 0.99 quantile is the loss that one such "
        "week in 100 should exceed."
    )
    quantiles = pd.concat({f"{tail} tail": fit.predict(data.tail(), _LEVELS) for tail, fit in fits.items()}, axis=1)
    print(quantiles.rename(columns=str).to_string(float_format="{:.1f}".format, col_space=8), end="\n\n")

    _paragraph("Weeks whose loss exceeded the fitted quantile, among those fitted (a backtest checks new weeks):")
    counts = {tail: facts.exceedances(fitted_of(fit)) for tail, fit in fits.items()}
    table = {"expected": {tau: f"{count:.1f}" for tau, (_, count) in counts["pooled"].items()}}
    table |= {tail: {tau: f"{count:.0f}" for tau, (count, _) in each.items()} for tail, each in counts.items()}
    print(pd.DataFrame(table).T.rename(columns=str).to_string(col_space=8), end="\n\n")

    steps = WRITE_MODEL + f'emistats backtest "{_FORMULA}" market.csv --tail automatic --step 52\nemistats --help'
    print("To go on:" + textwrap.indent(steps, "  "))


def _paragraph(text: str) -> None:
    print(textwrap.fill(text, 80), end="\n\n", flush=True)
