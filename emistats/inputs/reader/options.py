"""What the user has said about a file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from emistats.errors import EmiError, argument, keyword
from emistats.inputs.messages import absent_column

_DECIMAL_BESIDE = {",": ".", ".": ",", " ": None, "'": None, None: None}


@dataclass
class Options:
    """The options of `read_table`, checked. None leaves the matter to the file."""

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    dayfirst: bool | None = None
    header: int | None = None
    skip: Any = None
    sheet: str | int | None = None
    missing: Any = ()  # becomes the markers by column, with those for every column under None
    text: Any = ()

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise EmiError(
                    f"{keyword('encoding', self.encoding)} is unknown: give a name such as 'cp1252'"
                ) from None
        self.sep = "\t" if self.sep in ("\\t", "tab") else self.sep
        if self.sep is not None and (not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep in '"\r\n\0'):
            raise EmiError(f"{argument('sep')} must be one character, such as ';' or '\\t', not {self.sep!r}")
        if self.decimal not in (None, ".", ","):
            raise EmiError(f"{argument('decimal')} must be '.' or ',', not {self.decimal!r}")
        if self.thousands not in list(_DECIMAL_BESIDE) or (self.thousands and self.thousands == self.decimal):
            raise EmiError(
                f"{argument('thousands')} must be ',', '.', a space or an apostrophe, and differ from the "
                f"decimal mark, not {self.thousands!r}"
            )
        self.decimal = self.decimal or _DECIMAL_BESIDE[self.thousands]
        if self.dayfirst not in (None, True, False):
            raise EmiError(f"{argument('dayfirst')} must be True or False, not {self.dayfirst!r}")
        if self.header is not None and not _is_count(self.header, 0):
            raise EmiError(
                f"{argument('header')} must be the line of the names, counted from 1 (0 for none), not {self.header!r}"
            )
        if self.skip is not None:
            self.skip = frozenset(_several("skip", self.skip, Integral, "line numbers"))
        if not (self.sheet is None or isinstance(self.sheet, str) or _is_count(self.sheet, 1)):
            raise EmiError(
                f"{argument('sheet')} must be a sheet's name, or its number counted from 1, not {self.sheet!r}"
            )
        by_column = self.missing if isinstance(self.missing, Mapping) else {None: self.missing}
        what = "markers, such as ['-999', 'unknown'], or a dict of them by column"
        self.missing = {
            name: frozenset(str(marker).strip() for marker in markers)
            for name, given in by_column.items()
            if (markers := _several("missing", given, (str, Real), what))
        }
        self.text = tuple(_several("text", self.text, str, "column names"))

    @property
    def all_markers(self) -> frozenset[str]:
        return frozenset().union(*self.missing.values())

    def markers(self, column: str) -> frozenset[str]:
        return self.missing.get(None, frozenset()) | self.missing.get(column, frozenset())

    def check_columns(self, names: list[str], options: Iterable[str] = ("missing", "text")) -> None:
        for option in options:
            for name in getattr(self, option):
                if name is not None and name not in names:
                    raise EmiError(f"{keyword(option)}: {absent_column(str(name), names, 'the file')}")


def _is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _several(option: str, given: Any, kinds: Any, what: str) -> list[Any]:
    if given is None:
        return []
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    if not all(isinstance(value, kinds) for value in values):
        raise EmiError(f"{argument(option)} must be a list of {what}, not {given!r}")
    return values
