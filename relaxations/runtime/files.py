"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import io
import json
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from relaxations.runtime.errors import InputError

PathLike = str | os.PathLike[str]

MAX_NESTING = 32
_LONGEST_SUFFIX = 16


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
    with _beside(path) as (target, scratch):
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)


def check_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, by trying. Long runs ask before they start.

    A file that is there stays as it is, and none is left where there was none.
    """
    with _beside(path) as (target, scratch):
        scratch.write_bytes(b"\n")
        if target.exists():
            target.open("rb+").close()
        else:
            target.touch(exist_ok=False)  # Only the file system knows which names it takes.
            target.unlink()


@contextmanager
def _beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """The file that `path` leads to and a scratch name in its folder. Failures become refusals."""
    if "\0" in os.fspath(path):
        raise InputError(f"Cannot write {os.fspath(path)!r}: a name cannot hold a null character.")
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{secrets.token_hex(6)}{Path(path).suffix[:_LONGEST_SUFFIX]}"
    try:
        with suppress(FileNotFoundError):
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")
        if not target.parent.is_dir():
            link = f"it is a link to {target}, and " if os.path.islink(path) else ""
            folder = target.parent if link else Path(path).parent
            raise InputError(f"Cannot write {path}: {link}the folder {folder} does not exist.")
        yield target, scratch
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_document(path: PathLike, document: dict[str, Any]) -> None:
    """Write a JSON object, whole or not at all."""
    write_text(path, json.dumps(document, separators=(",", ":"), allow_nan=False) + "\n")
