"""From a file's bytes to its text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from emistats.errors import EmiError, keyword

MAX_UNPACKED_BYTES = 4 * 2**30
_PACKINGS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ": lzma.open}
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def unpacked(data: bytes) -> bytes:
    opener = next((opener for magic, opener in _PACKINGS.items() if re.match(magic, data)), None)
    if opener is None:
        return data
    whole = io.BytesIO()
    try:
        with opener(io.BytesIO(data)) as file:
            while piece := file.read(2**24):
                whole.write(piece)
                if whole.tell() > MAX_UNPACKED_BYTES:
                    raise EmiError(f"it unpacks to over {MAX_UNPACKED_BYTES / 2**30:g} GiB: unpack or split it first")
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise EmiError(f"its compressed data is damaged or cut short ({error}): get the file again") from None
    return whole.getvalue()


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or else the zero bytes of UTF-16."""
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    even, odd = start[0:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + len(start[:200]) // 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8, without a byte-order mark."""
    known = marked_encoding(data[:200]) or encoding
    if known or not data.isascii():
        try:
            text = data.decode(known or "utf-8")
        except UnicodeError as error:
            if known:
                raise undecodable(known, _line_at(data, error, known)) from None
            text = guessed(data, _line_at(data, error, "utf-8"), notes)
        data = text.lstrip("\ufeff").encode(errors="replace")
    if b"\0" in data:
        raise EmiError("it is not a text table (it holds zero bytes): save it as CSV, xlsx, Parquet, Stata or RDS")
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def undecodable(encoding: str, line: int) -> EmiError:
    return EmiError(f"line {line:,} is not {encoding} text: name the encoding, as in {keyword('encoding', 'cp1252')}")


def _line_at(data: bytes, error: UnicodeError, encoding: str) -> int:
    return len((data[: getattr(error, "start", 0)].decode(encoding, "ignore") + ".").splitlines())


def guessed(data: bytes, line: int, notes: list[str]) -> str:
    readable = data.decode("utf-8", "replace")
    if len(readable) - len(readable.encode("ascii", "ignore")) > 2 * readable.count("\ufffd"):
        raise EmiError(
            f"line {line:,} is not UTF-8, though most of the file is: retype its accents, or set {keyword('encoding')}"
        )
    try:
        text = data.decode("cp1252")
    except UnicodeError:
        raise undecodable("UTF-8 or Windows-1252", line) from None
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    notes.append(
        f"line {line:,} is not UTF-8, so the code page was guessed as Windows-1252, which gives "
        f"{word and word[0]!r} ({keyword('encoding')} sets it)"
    )
    return text
