"""Tables as plain data that outlives the process, with R's own calls and names for the terms."""

import dataclasses
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from emistats.inputs.formula.coding import INTERCEPT
from emistats.inputs.formula.design import Design
from emistats.model.fitted import Fitted
from emistats.rbridge.crosscheck import CrossCheck
from emistats.report.formats import Report, table_of
from emistats.report.latex import as_latex
from emistats.report.markup import as_html, as_markdown
from emistats.report.table import Figure, Row, Section, Table
from emistats.report.text import as_text
from emistats.support.validators import flag

_TABLE_PARTS = {part.__name__: part for part in (Table, Section, Row, Figure)}
_PREFIXES = {"threshold": "", "scale": "log scale: ", "shape": "shape: "}
_POLYNOMIALS = {".Linear": ".L", ".Quadratic": ".Q", ".Cubic": ".C"}
_SUFFIX = r"(\[.*\]|\.Constant|\.Linear|\.Quadratic|\.Cubic|\^\d+|)"


class Labels:
    """`terms` and `calls` each have two columns: a term's name or a fact's, and what R prints for it."""

    def __init__(self, terms: pd.DataFrame | None = None, calls: pd.DataFrame | None = None) -> None:
        self._terms, self._calls = ({} if each is None else dict(each.to_numpy()) for each in (terms, calls))
        # A column's own name could also be a word of the sentence.
        coded = sorted((name for name, own in self._terms.items() if own.strip("`") != name), key=len, reverse=True)
        self._coded = re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, coded)) or '(?!)'})(?!\w)")

    def sentence(self, text: str) -> str:
        return self._coded.sub(lambda match: self._terms[match[0]], text)

    def reports(self, value: Any) -> Any:
        """The value, with each report in it as data. LaTeX is made later, when the caption is known."""
        if isinstance(value, dict):
            return {name: self.reports(each) for name, each in value.items()}
        if isinstance(value, CrossCheck):
            check = replace(value, table=numbered(value.table.assign(quantity=value.table.quantity.map(self.sentence))))
            words = {name: list(getattr(check, name)) for name in ("notes", "checked", "unchecked")}
            return {"passed": check.passed, "table": check.table, "text": repr(check), **words}
        if not isinstance(value, Report):
            return value
        table, frame = self._relabelled(table_of(value)), value.to_frame()
        frame = _stacked(frame) if frame.columns.nlevels > 1 else frame.rename_axis("term").reset_index()
        return {
            "text": as_text(table),
            "markdown": as_markdown(table),
            "html": as_html(table),
            "frame": numbered(frame),
            "layout": json.dumps(_plain(table)),
        }

    def _relabelled(self, table: Table) -> Table:
        sections = [
            section._replace(rows=[Row(self._terms.get(label, label), cells) for label, cells in section.rows])
            for section in table.sections
        ]
        facts = [(name, self._calls.get(name, text)) for name, text in table.facts]
        return replace(table, facts=facts, sections=sections, notes=[*map(self.sentence, table.notes)])


def latex(layout: str, caption: str | None, label: str | None, notes: bool) -> str:
    parts = json.loads(layout, object_hook=lambda item: _TABLE_PARTS[item["part"]](*item["values"]))
    return as_latex(parts if flag("notes", notes) else replace(parts, facts=(), checks=(), notes=()), caption, label)


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def term_parts(fitted: Fitted) -> pd.DataFrame:
    """A row for each factor of each coefficient. R writes the factor's code in its own way, and adds the suffix."""
    rows: list[tuple[object, ...]] = [
        (prefix + INTERCEPT, prefix, "(Intercept)", False, "") for prefix in _PREFIXES.values()
    ]
    for role, prefix in _PREFIXES.items():
        if design := fitted.terms.designs.get(role):
            rows += [(prefix + column, prefix, *part) for column, *part in _parts(design)]
    return pd.DataFrame(rows, columns=["name", "prefix", "code", "is_column", "suffix"])


def _parts(design: Design) -> Iterator[tuple[str, str, bool, str]]:
    factors, at = {factor.expression.label: factor for factor in design.factors}, int(design.has_intercept)
    for labels in ([label for label, _ in block] for block in design.blocks if block):
        pattern = re.compile(":".join(re.escape(label) + _SUFFIX for label in labels), re.DOTALL)
        found: list[re.Match[str]] = []
        while at < len(design.columns) and (match := pattern.fullmatch(design.columns[at])):
            if found and design.columns[at] in factors:  # a column that is only named like one of this block
                break
            found.append(match)
            at += 1
        places = [[*dict.fromkeys(each)] for each in zip(*(match.groups() for match in found), strict=True)]
        for match in found:
            for label, suffix, own in zip(labels, match.groups(), places, strict=True):
                levels = factors[label].levels
                yield match[0], label, factors[label].expression.bare, _in_r(suffix, levels, own.index(suffix) + 1)


def _in_r(suffix: str, levels: list[Any] | None, place: int) -> str:
    if not suffix.startswith("["):
        return _POLYNOMIALS.get(suffix, suffix)
    text = suffix[1:-1]
    if levels is None:
        return str(int(text) + 1)
    if text in (texts := [*map(str, levels)]) or text.startswith("T."):
        text = text if text in texts else text[2:]
        return text.upper() if texts == ["False", "True"] else text
    return str(place) if text.startswith(("S.", "H.", "D.")) else text  # R numbers these contrasts


def _stacked(frame: pd.DataFrame) -> pd.DataFrame:
    """A comparison's fits, one under the other."""
    parts = {name: frame[name].dropna(how="all") for name in frame.columns.unique(0)}
    return pd.concat(parts, names=["model", "term"]).reset_index()


def _plain(part: Any) -> Any:
    if type(part) in _TABLE_PARTS.values():
        values = part if isinstance(part, tuple) else [getattr(part, each.name) for each in dataclasses.fields(part)]
        return {"part": type(part).__name__, "values": [_plain(value) for value in values]}
    return [_plain(each) for each in part] if isinstance(part, list | tuple) else part
