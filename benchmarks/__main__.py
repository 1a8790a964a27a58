"""Time emistats beside R on this machine and print each figure next to its target."""

import argparse
import importlib

GROUPS = ["fitting", "resampling", "backtest", "online", "scale", "reading"]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("groups", nargs="*", metavar="group", help=f"any of {', '.join(GROUPS)}; default: all")
chosen = parser.parse_args().groups or GROUPS
if unknown := set(chosen) - set(GROUPS):
    parser.error(f"unknown group {', '.join(unknown)}: choose from {', '.join(GROUPS)}")

print("| what | emistats | compared with | result | target | met |\n|---|---|---|---|---|---|")
for group in chosen:
    for row in importlib.import_module(f"benchmarks.{group}").measure():
        print(row, flush=True)
