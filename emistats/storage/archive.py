"""The container of a saved model: a zip file of one JSON document and the raw arrays that it refers to."""

import hashlib
import json
import math
import zipfile
from typing import Any

import numpy as np

from emistats.errors import EmiError, keyword
from emistats.support.files import as_path, replacing
from emistats.support.limits import MAX_MODEL_BYTES, MAX_MODEL_DOCUMENT_BYTES
from emistats.support.version import __version__

FORMAT = "emistats model"
VERSION = 3
_DOCUMENT = "model.json"
_PROVENANCE = ("emistats", "revision", "digest")  # not in the digest, since they say nothing of the model
_DTYPES = {"f": "<f8", "i": "<i8", "u": "<u8", "b": "|b1"}


def write_archive(path: object, content: dict[str, Any]) -> None:
    """`content` may hold JSON's types and arrays of numbers. Equal content gives equal bytes."""
    members: dict[str, bytes] = {}

    def reference(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name, dtype = f"arrays/{len(members)}", _DTYPES[value.dtype.kind]
        members[name] = value.astype(dtype, copy=False).tobytes()
        return {"array": name, "dtype": dtype, "shape": value.shape}

    header = {"format": FORMAT, "version": VERSION, "emistats": __version__}
    plain = json.loads(json.dumps(header | content, default=reference, allow_nan=False))
    document = json.dumps(plain | {"digest": _digest(plain)})
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, data in {_DOCUMENT: document.encode(), **members}.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=1)


def read_archive(path: object, trusted: bool) -> dict[str, Any]:
    """The content, with every member's checksum verified."""
    try:
        file = as_path(path).open("rb")
    except OSError as error:
        raise EmiError(f"cannot open {path} ({error.strerror}): check the path of the saved model") from None
    with file:
        try:
            with zipfile.ZipFile(file) as archive:
                _check_members(archive, path, trusted)
                document = _read(archive, _DOCUMENT)
                _check_document(json.loads(document), path)
                unread = set(archive.namelist())
                return json.loads(document, object_hook=lambda item: _resolve(item, archive, unread))
        except EmiError:
            raise
        except Exception as error:  # damaged bytes surface as errors of many kinds in zipfile, zlib and json
            raise damaged(path, f"{type(error).__name__}: {error}") from None


def damaged(path: object, detail: object) -> EmiError:
    return EmiError(
        f"{path} is damaged, or is not a saved emistats model ({detail}): restore it, or fit and save again"
    )


def _check_members(archive: zipfile.ZipFile, path: object, trusted: bool) -> None:
    members = archive.infolist()
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise damaged(path, "unknown compression")
    sizes = [
        ("contents", sum(member.file_size for member in members), MAX_MODEL_BYTES),
        ("names and labels", archive.getinfo(_DOCUMENT).file_size, MAX_MODEL_DOCUMENT_BYTES),
    ]
    for what, size, limit in sizes:
        if size > limit and not trusted:
            raise EmiError(
                f"the {what} of {path} would unpack to {size / 2**20:,.0f} MiB and the limit is {limit / 2**20:,.0f}: "
                f"if you trust the file and have the memory, pass {keyword('trusted', True)}"
            )


def _digest(document: dict[str, Any]) -> str:
    """It shows an edit, after which the zip's own checksums are made anew. It is no defence against forgery."""
    return hashlib.sha256(json.dumps({k: v for k, v in document.items() if k not in _PROVENANCE}).encode()).hexdigest()


def _check_document(document: dict[str, Any], path: object) -> None:
    if document["format"] != FORMAT or type(document["version"]) is not int or document["version"] < 1:
        raise damaged(path, "it does not name the format")
    if document["version"] > VERSION:
        raise EmiError(
            f"{path} is in format version {document['version']}, and this emistats reads up to version {VERSION}: "
            "upgrade emistats"
        )
    if document["version"] > 1 and document["digest"] != _digest(document):
        raise damaged(path, "it was edited after it was saved")


def _read(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as member:  # asking for the declared size keeps a false one from unpacking more
        return member.read(archive.getinfo(name).file_size + 1)


def _resolve(item: dict[str, Any], archive: zipfile.ZipFile, unread: set[str]) -> Any:
    if item.keys() != {"array", "dtype", "shape"}:
        return item
    unread.remove(item["array"])  # each member serves once, or the size limit would mean nothing
    if item["dtype"] not in _DTYPES.values():
        raise ValueError(f"unknown dtype {item['dtype']}")
    values = np.frombuffer(_read(archive, item["array"]), item["dtype"])
    if values.size != math.prod(item["shape"]):
        raise ValueError(f"{item['array']} has the wrong length")
    return values.reshape(item["shape"]).astype(values.dtype.newbyteorder("="))
