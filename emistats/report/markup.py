"""A table as Markdown or HTML."""

import html
import re
from collections.abc import Sequence

from emistats.report.table import TIE, Cell, Figure, Line, Table, grid, one_line

_MARKDOWN_SYNTAX = re.compile(
    r"""[\\`*\[\]<>|~^$&#@{}]
    | (?<![^\W_])_ | _(?![^\W_])  # within a word, an underscore is no emphasis
    | (?<=-)- | (?<=\.)\.         # dashes and ellipses
    | :(?=[\w+-]+:)               # a:b:c holds an emoji
    | ^[-+=:] | (?<=^\d)[.)](?=\ )""",
    re.VERBOSE,
)
_MINUS, _TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"
_BLANKS = {".": "\N{PUNCTUATION SPACE}", ")": "\N{THREE-PER-EM SPACE}"}
_RULE = "solid currentColor"
# Styles are inline, because notebooks and word processors drop style sheets.
_CELL = "padding:0.15em 0.6em;border:0;vertical-align:bottom"
_PROSE = "margin:0.4em 0.6em;max-width:46em;text-align:left;overflow-wrap:anywhere"


def as_markdown(table: Table) -> str:
    """A pipe table, as GitHub and pandoc read it, between lists of facts and notes."""
    rows = [_markdown_row(line) for line in grid(table)]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, [":".ljust(widths[0], "-"), *(":".rjust(width, "-") for width in widths[1:])])
    lines = [f"| {' | '.join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])} |" for row in rows]
    facts, checks = (
        "\n".join(f"- **{_markdown(name)}:** {_markdown(text)}" for name, text in each)
        for each in (table.facts, table.checks)
    )
    blocks = [f"**{_markdown(table.title)}**", facts, "\n".join(lines), checks, *map(_markdown, table.notes)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _markdown(text: str) -> str:
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", one_line(text).replace(TIE, " ").strip())


def _markdown_row(line: Line) -> list[str]:
    cells = [cell.text if isinstance(cell, Figure) else _markdown(cell) for cell in [line.label, *line.cells]]
    return [f"**{cell}**" if cell and line.is_heading else cell for cell in cells]


def as_html(table: Table) -> str:
    """A fragment in ASCII, so that it reads the same whatever encoding its page declares."""
    lines = grid(table)
    parts = [
        # These classes keep a notebook from reading dollar signs as mathematics.
        '<div class="emistats tex2jax_ignore mathjax_ignore" style="overflow-x:auto">',
        f'<p style="{_PROSE}"><strong>{_html(table.title)}</strong></p>',
        _html_facts(table.facts),
        f'<table style="border-collapse:collapse;margin:0.6em 0;border-top:2px {_RULE};border-bottom:2px {_RULE};'
        'font-variant-numeric:tabular-nums">',
        f"<thead>{_html_row(lines[0])}</thead>",
        "<tbody>",
        *map(_html_row, lines[1:]),
        "</tbody></table>",
        _html_facts(table.checks),
        *(f'<p style="{_PROSE};font-size:90%">{_html(note)}</p>' for note in table.notes),
        "</div>\n",
    ]
    return "\n".join(filter(None, parts)).encode("ascii", "xmlcharrefreplace").decode()


def _html(text: str) -> str:
    return html.escape(one_line(text))


def _html_facts(facts: Sequence[tuple[str, str]]) -> str:
    items = "<br>\n".join(f"<em>{_html(name)}:</em> {_html(text)}" for name, text in facts)
    return items and f'<p style="{_PROSE}">{items}</p>'


def _html_row(line: Line) -> str:
    style = _CELL
    label_style = ";font-weight:normal;padding-left:1.6em;max-width:24em;overflow-wrap:break-word"
    tag = "td"
    if line.is_heading:
        style += f";border-top:1px {_RULE};border-bottom:1px {_RULE}" if any(line.cells) else ";padding-top:0.7em"
        label_style, tag = "", "th"
    cells = "".join(
        f'<{tag} style="{style};text-align:right;white-space:nowrap">{_html_cell(cell)}</{tag}>' for cell in line.cells
    )
    label = f'<th scope="row" style="{style};text-align:left{label_style}">{_html(line.label)}</th>'
    return f'<tr style="background:none">{label}{cells}</tr>'


def _html_cell(cell: Cell) -> str:
    if not isinstance(cell, Figure):
        return _html(cell)
    text = re.sub(r"e([-+]\d+)", lambda power: f"{_TIMES}10<sup>{int(power[1])}</sup>", _html(cell.text))
    # Blanks, because hidden digits would show wherever styles are stripped.
    return text.replace("-", _MINUS) + "".join(_BLANKS.get(each, "\N{FIGURE SPACE}") for each in cell.padding)
