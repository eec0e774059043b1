"""Reading and writing files so that a failure is clear and loses nothing."""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from amtzoo.errors import InputError

type PathLike = str | os.PathLike[str]


def existing_file(path: PathLike) -> Path:
    """The path of a readable file that is not empty."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give a file")
    if not path.exists():
        raise InputError(f"{path}: no such file; check the path")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: no permission to read it; change its permissions")
    if path.stat().st_size == 0:
        raise InputError(f"{path}: the file is empty; copy or export it again")
    return path


def readable_name(name: str) -> str:
    """A file name that can be stored as text, though its bytes were not in the system's code."""
    return name.encode(errors="surrogateescape").decode(errors="replace")


def escaped_name(name: str) -> str:
    """Like `readable_name`, but names that differ stay different: such a byte becomes `\\xe9`."""
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` only if the block ends without an error."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically, with the same line ends on every platform."""
    with atomic(path) as scratch:
        scratch.write_bytes(escaped_name(text).encode())


def file_hash(path: PathLike) -> str:
    """SHA-256 of a file's bytes, in hexadecimal."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
