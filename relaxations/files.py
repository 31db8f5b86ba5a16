"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import io
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from relaxations.errors import InputError

PathLike = str | os.PathLike[str]

MAX_NESTING = 32


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("pdmcts-windows-1252", _as_windows_1252)


def decoded(stream: io.BufferedReader) -> io.TextIOWrapper:
    """A stream of UTF-8, UTF-16, UTF-32 or Windows-1252 as text, with `\\n` line endings."""
    encoding = json.detect_encoding(stream.peek(4)[:4])
    errors = "pdmcts-windows-1252" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(stream, encoding=encoding, errors=errors)


def read_text(path: PathLike, what: str) -> str:
    """The whole text of a file, as `decoded` gives it."""
    try:
        with Path(path).open("rb") as stream, decoded(stream) as text:
            return text.read().lstrip("\ufeff")
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from None


def read_document(path: PathLike, what: str, newest: int) -> dict[str, Any]:
    """A JSON object whose `format` is a version from 1 to `newest`."""
    text = read_text(path, what)
    too_deep = InputError(f"The {what} {path} is nested more than {MAX_NESTING} levels deep.")
    try:
        # One object for each distinct number: a city repeats a few thousand, millions of times.
        document = json.loads(text.strip(), parse_int=lru_cache(maxsize=2**17)(int))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"The {what} {path} is not valid JSON: {error}.") from None
    if _nests_too_deep(document):
        raise too_deep
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(
            f'{path} is not a {what}: it has no "format" that is a plain whole number, such as 1.'
        )
    if version > newest:
        raise InputError(
            f"The {what} {path} has format {version}, and this pdmcts reads formats up to "
            f"{newest}. Upgrade pdmcts to open it."
        )
    return dict(document)


def _nests_too_deep(document: object) -> bool:
    level = [document]
    for _ in range(MAX_NESTING + 1):
        level = [
            child
            for item in level
            if isinstance(item, list | dict)
            for child in (item.values() if isinstance(item, dict) else item)
            if isinstance(child, list | dict)
        ]
    return bool(level)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path, with the same suffix, that becomes `path` if the block succeeds."""
    target = Path(path).resolve()
    check_writable(path)
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        scratch.unlink(missing_ok=True)


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot become a file. Long runs ask before they start."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {Path(path).parent} does not exist.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_document(path: PathLike, document: dict[str, Any]) -> None:
    """Write a JSON object, whole or not at all."""
    write_text(path, json.dumps(document, separators=(",", ":"), allow_nan=False) + "\n")
