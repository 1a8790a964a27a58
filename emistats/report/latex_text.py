"""Plain text as LaTeX that pdflatex sets with no package, in either font encoding."""

import re
import unicodedata

from emistats.errors import warn
from emistats.report.table import TIE, one_line

_LONG_WORD = 24
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau "
    "upsilon varphi chi psi omega"
)
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
_MATHS = {
    **{
        chr(first + position): rf"\mathrm{{{name}}}" if len(name) == 1 else "\\" + name
        for first, names in ((0x3B1, _GREEK), (0x391, _CAPITALS))
        for position, name in enumerate(names.split())
    },
    **{digit: f"^{value}" for value, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{digit: f"_{value}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "~": r"{\sim}", "µ": r"\mu", "°": r"^\circ", "±": r"\pm", "·": r"\cdot", "≤": r"\leq", "≥": r"\geq",
    "∞": r"\infty", "→": r"\to", "\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": r"\times",
}  # fmt: skip
_COMMANDS = {
    "\\": "textbackslash", "^": "textasciicircum", "<": "textless", ">": "textgreater", "|": "textbar", "`": "`",
    "ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L",
    "€": "texteuro", "£": "pounds", "¥": "textyen", "§": "S", "‰": "textperthousand", "…": "dots",
    "\N{EN DASH}": "textendash", "—": "textemdash", "“": "textquotedblleft", "”": "textquotedblright",
    "\N{LEFT SINGLE QUOTATION MARK}": "textquoteleft", "\N{RIGHT SINGLE QUOTATION MARK}": "textquoteright",
    "\N{LATIN SMALL LETTER DOTLESS I}": "i",
}  # fmt: skip
_REPLACEMENTS = {
    **{each: f"${maths}$" for each, maths in _MATHS.items()},
    **{each: f"\\{command}{{}}" for each, command in _COMMANDS.items()},
    **{each: "\\" + each for each in "&%$#_{}"},
    # At the start of a row, these would be read as options of the line break before.
    **{each: f"{{{each}}}" for each in "[]*"},
    TIE: "~",
    '"': r"\texttt{\char34}",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)


def escaped(text: str) -> str:
    """A long word may break anywhere, so that no name runs off the page."""
    words = re.sub(r"(?<= )'(?=\w)", "\N{LEFT SINGLE QUOTATION MARK}", one_line(text)).split(" ")
    joints = [r"\hspace{0pt}" if len(word) > _LONG_WORD else "" for word in words]
    latex = " ".join(joint.join(map(_set, word)) for joint, word in zip(joints, words, strict=True))
    return re.sub(r"([-',])(?=\1)", r"\1{}", latex)  # no ligatures


def _set(character: str) -> str:
    if character in _REPLACEMENTS:
        return _REPLACEMENTS[character]
    if character.isascii():
        return character
    base, *marks = list(unicodedata.normalize("NFD", character))
    if marks and all(mark in _ACCENTS for mark in marks) and (base.isascii() or base in _MATHS):
        latex = _set(base)
        for mark in marks:
            latex = f"\\{_ACCENTS[mark]}{{{latex}}}"
        return latex
    code = f"U+{ord(character):04X}"
    warn(f"pdflatex has no {character!r}, so the table shows [{code}]: rename the column or level that holds it")
    return f"{{[}}{code}{{]}}"
