"""The emistats command."""

import argparse

from emistats import datasets, emi


def main() -> int:
    parser = argparse.ArgumentParser(prog="emistats", description="Extreme conditional quantiles.")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="fit the bundled weekly market losses")
    parser.parse_args()
    data = datasets.load_market().set_index("date")
    fit = emi("loss ~ marketret + mktsd", data, tau0=0.8)
    print(fit.summary())
    print("\nLoss quantiles (%) for the last five weeks:")
    print(fit.predict(data.tail(), tau=[0.99, 0.995, 0.999]).round(2))
    return 0
