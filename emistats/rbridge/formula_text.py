"""A formula as text that is safe to give to R.

It is written anew from the tokens of a formula that our parser accepts. Operators keep their order and get no brackets,
so R does its own grouping. Columns and strings get made-up names, and a function or option must be on a list.
"""

import re
from dataclasses import dataclass, field

from emistats.inputs.formula.categories import R_CONTRASTS
from emistats.inputs.formula.functions import CONSTANTS, UFUNCS
from emistats.inputs.formula.syntax import tokens_of, unquote

_OTHERS = """I c seq log pmin pmax round ifelse is.na as.numeric as.integer offset
    factor as.factor ordered as.ordered relevel C cut interaction scale poly bs ns"""
FUNCTIONS = [*(name for name in UFUNCS if not name.startswith("np.")), *_OTHERS.split()]
_OPTIONS = """x base digits test yes no from to by levels labels ordered ref contr breaks right include.lowest drop sep
    center scale degree raw df knots intercept Boundary.knots"""
_CONSTANTS = {
    **dict.fromkeys(["TRUE", "True", "T"], "TRUE"),
    **dict.fromkeys(["FALSE", "False", "F"], "FALSE"),
    **dict.fromkeys(["NULL", "None"], "NULL"),
    **dict.fromkeys(["pi", "np.pi"], "3.141592653589793"),
    **{name: name for name in ("Inf", "NA", ".")},
    **{each: f'"{name}"' for name in R_CONTRASTS for each in (name, name[6:], name[6:].title())},
}
_SIGNS = {"**": "^", "&&": "&", "||": "|"}
_PYTHON_SIGNS = ("%", "//", "[", "]")
_NOT_COLUMNS = {*CONSTANTS, ".", "and", "or", "not"}


class NotRError(Exception):
    """Its argument is the first piece that only emistats or Python knows."""


@dataclass
class RFormula:
    names: dict[str, str]  # what R calls each column
    texts: list[str] = field(default_factory=list)  # R knows them as text_1, text_2, ...

    def written(self, formula: str) -> str:
        return " ".join(map(self._word, tokens_of(formula)))

    def _word(self, token: re.Match[str]) -> str:
        kind = str(token.lastgroup)
        text = token.group(kind)
        if kind in ("backticked", "quoted") or (kind == "name" and text != "." and text in self.names):
            return self.names[unquote(text) if kind == "quoted" else text]
        if kind == "string":
            self.texts += [] if unquote(text) in self.texts else [unquote(text)]
            return f"text_{self.texts.index(unquote(text)) + 1}"
        if kind == "name" and text in _CONSTANTS:
            return _CONSTANTS[text]
        if kind == "number" or (kind == "operator" and text not in _PYTHON_SIGNS):
            return _SIGNS.get(text, text)
        if kind == "option" and text in _OPTIONS.split():
            return text
        if kind == "function" and (name := text.removeprefix("np.")) in FUNCTIONS:
            return name
        raise NotRError(text + {"function": "()", "option": "="}.get(kind, ""))


def names_in(formula: str) -> list[str]:
    """Those that can only be columns."""
    return [
        unquote(token["quoted"]) if token["quoted"] else token["backticked"] or token["name"]
        for token in tokens_of(formula)
        if token["quoted"] or token["backticked"] or (token["name"] and token["name"] not in _NOT_COLUMNS)
    ]
