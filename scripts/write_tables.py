"""Rewrite the manual's tables that are made from the code: priors, constants, and the options that do not combine."""

import argparse
import ast
import dataclasses
import inspect
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from emistats.model.combinations import CONFLICTS, Spelt, spelt
from emistats.tails.automatic import hyperparameters

DOCS = Path(__file__).resolve().parents[1] / "docs"


def priors() -> str:
    header = [
        "prior",
        "of",
        "named scales",
        "no ridge",
        "ridge sds",
        "no effect",
        "effect sds",
        "most effects",
        "group scale",
    ]
    rows = [
        [f"`{name}`", meaning, *map(written, dataclasses.astuple(prior))]
        for name, prior, meaning in documented(hyperparameters.PRIORS)
    ]
    return table(header, rows)


def constants() -> str:
    groups = [each for name, each in vars(hyperparameters).items() if name.isupper() and not name.startswith("_")]
    tables = [
        table(
            [str(group.__doc__).removesuffix("."), "value", "meaning"],
            [[f"`{name}`", written(value), meaning] for name, value, meaning in documented(group)],
        )
        for group in groups
        if dataclasses.is_dataclass(group) and group is not hyperparameters.PRIORS
    ]
    return "\n\n".join(tables)


def combinations() -> str:
    def code(name: str) -> str:
        return name if " " in name else f"`{spelt(name)}`"

    rows = [
        [code(each.first), ", ".join(map(code, each.others)), each.reason.format_map(Spelt())] for each in CONFLICTS
    ]
    return table(["this", "cannot go with", "because"], rows)


TABLES = {
    "priors": ("methods.md", priors),
    "constants": ("methods.md", constants),
    "combinations": ("fitting.md", combinations),
}


def documented(record: Any) -> Iterator[tuple[str, Any, str]]:
    """Each field's name, its value, and the string that stands under it in the source."""
    (source,) = ast.parse(inspect.getsource(type(record))).body
    meanings = {
        ast.unparse(field.target): " ".join(ast.literal_eval(text.value).split())
        for field, text in pairwise(source.body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }
    return ((name, value, meanings[name]) for name, value in vars(record).items())


def written(value: Any) -> str:
    if isinstance(value, tuple):
        return ("; " if isinstance(value[0], tuple) else ", ").join(map(written, value)).replace('", ', '" ')
    if isinstance(value, str):
        return f'"{value}"'
    return "flat" if value == hyperparameters.FLAT else re.sub(r"e\+?(-?)0*", r"e\1", f"{value:,.6g}")


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    first, *rest = (f"| {' | '.join(row)} |" for row in [header, *rows])
    return "\n".join([first, "|" + "---|" * len(header), *rest])


def page_with(name: str) -> tuple[Path, str]:
    """That table's page, and the text that it should have."""
    page, make = TABLES[name]
    mark = f"<!-- Written by `python scripts/write_tables.py {name}` -->\n"
    before, after = (DOCS / page).read_text("utf-8").split(mark)
    return DOCS / page, f"{before}{mark}\n{make()}\n\n{after[after.index('<!-- end -->') :]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", metavar="TABLE", nargs="*", help=f"of {', '.join(TABLES)}; by default all")
    for name in parser.parse_args().names or TABLES:
        path, text = page_with(name)
        path.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
