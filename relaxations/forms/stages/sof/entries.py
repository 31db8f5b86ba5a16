"""A file as JSON, and its entries with the way to each, so that a refusal can say where."""

import bz2
import gzip
import io
import json
import math
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from relaxations.runtime.errors import InputError, TooLargeError
from relaxations.runtime.files import PathLike, decoded

MAX_BYTES = 2**28
_WHAT = "StochOptFormat file"


class Entry:
    """A value in a file. Each method that reads it refuses a value of another type."""

    def __init__(self, value: Any, path: PathLike, way: tuple[str | int, ...] = ()) -> None:
        self.value, self._path, self._way = value, path, way

    def refuse(self, fault: str, kind: type[Exception] = InputError) -> NoReturn:
        where = "".join(f"[{step!r}]" for step in self._way) or "the top level"
        raise kind(f"In the {_WHAT} {self._path}, {where} {fault}")

    def _typed(self, kind: Any, words: str) -> Any:
        if not isinstance(self.value, kind) or isinstance(self.value, bool):
            self.refuse(f"must be {words}, not {json.dumps(self.value)[:60]}.")
        return self.value

    def __contains__(self, key: str) -> bool:
        return self._typed(dict, "an object").get(key) is not None

    def __getitem__(self, key: str) -> "Entry":
        if key not in self:
            self.refuse(f"has no {key!r}, which the format requires.")
        return Entry(self.value[key], self._path, (*self._way, key))

    def get(self, key: str, default: Any) -> "Entry":
        return self[key] if key in self else Entry(default, self._path, (*self._way, key))

    def only(self, *keys: str) -> None:
        """A misspelt optional key would otherwise drop a part of the problem in silence."""
        for key in self._typed(dict, "an object").keys() - keys:
            self.refuse(f"has the unknown key {key!r}. The format allows {', '.join(keys)}.")

    def items(self) -> Iterator[tuple[str, "Entry"]]:
        for key, value in self._typed(dict, "an object").items():
            yield key, Entry(value, self._path, (*self._way, key))

    def __iter__(self) -> Iterator["Entry"]:
        for index, value in enumerate(self._typed(list, "a list")):
            yield Entry(value, self._path, (*self._way, index))

    def text(self) -> str:
        return str(self._typed(str, "a text"))

    def number(self) -> float:
        value = self._typed(int | float, "a number")
        if not abs(value) < 1e308:
            self.refuse(f"must be a finite number, not {str(value)[:60]}.")
        return float(value)

    def limit(self) -> float:
        """A number, of which 1e20 or more means no limit, as it does to solvers."""
        value = self._typed(int | float, "a number")
        return (math.inf if value > 0 else -math.inf) if abs(value) >= 1e20 else self.number()

    def chance(self) -> float:
        if not 0 <= self.number() <= 1 + 1e-9:
            self.refuse(f"must be a probability from 0 to 1, not {self.value}.")
        return self.number()


def read_entries(path: PathLike) -> Entry:
    """A JSON file, plain or compressed with gzip or bzip2, in any encoding that `decoded` reads."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            keys = [key for key, _ in pairs]
            twice = next(
                key for key, other in zip(keys, [*found, None], strict=False) if key != other
            )
            raise ValueError(f"one object has the key {twice!r} twice")
        return found

    text = _text(path)
    try:
        return Entry(json.loads(text, object_pairs_hook=without_repeats), path)
    except RecursionError:
        raise InputError(f"The {_WHAT} {path} is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"The {_WHAT} {path} is not valid JSON: {error}.") from None


def _text(path: PathLike) -> str:
    try:
        with Path(path).open("rb") as file:
            opener: Any = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}.get(file.peek(2)[:2])
            data = (opener(file) if opener else file).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read the {_WHAT} {path}: {cause}.") from None
    if len(data) > MAX_BYTES:
        raise TooLargeError(
            f"The {_WHAT} {path} holds more than {MAX_BYTES:,} bytes, the most that are read. "
            "Write it without validation scenarios, or state the model as a StageProblem."
        )
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        warnings.warn(
            f"The {_WHAT} {path} is not Unicode, so it is read as Windows-1252. If its names look "
            "wrong, save it as UTF-8.",
            stacklevel=1,
        )
        text = decoded(io.BufferedReader(io.BytesIO(data))).read()
    return str(text.lstrip("\ufeff").strip())
