"""Paths from users, and files that are written whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from emistats.errors import EmiError


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise EmiError(f"a file's path must be text or a pathlib.Path, not {path!r}")
    return Path(path).expanduser()


@contextmanager
def replacing(path: object) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` only once the block has ended well."""
    target = Path(os.path.realpath(as_path(path)))  # through a link, so that the link survives
    if target.exists() and not target.is_file():
        raise EmiError(f"cannot write {path}, which is a folder or a device: give a file's name")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise EmiError(
            f"cannot write {path} ({error.strerror or error}), so nothing there has changed: "
            "choose a folder that exists, is writable and has room"
        ) from error
