"""Large arrays: as they grow, and as text for a JSON file."""

import base64
import zlib
from typing import Any

import numpy as np


class Rows:
    """An array that grows along its first axis, and along its last if a row is wider."""

    def __init__(self, shape: tuple[int, ...], kind: Any) -> None:
        self._room = self.array = np.zeros((0, *shape), kind)

    def __len__(self) -> int:
        return len(self.array)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (self.array,)

    @classmethod
    def of(cls, array: Any) -> "Rows":
        rows = cls((), float)
        rows._room = rows.array = array
        return rows

    def put(self, first: int, rows: Any) -> None:
        """Make these the rows from `first` on."""
        room, end, width = self._room, first + len(rows), rows.shape[-1]
        if end > len(room) or width > room.shape[-1]:
            shape = max(end + first // 4, len(room)), *room.shape[1:-1], max(width, room.shape[-1])
            room = np.zeros(shape, room.dtype)
            room[:first, ..., : self._room.shape[-1]] = self._room[:first]
        room[first:end] = 0
        room[first:end, ..., :width] = rows
        self._room, self.array = room, room[:end]


def packed(tables: Any, kind: str) -> str:
    return base64.b64encode(zlib.compress(np.array(tables, dtype=kind).tobytes(), 1)).decode()


def unpacked(text: str, kind: str, shape: tuple[int, ...]) -> Any:
    size = np.dtype(kind).itemsize * int(np.prod(shape))
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), size + 1)
    except zlib.error as error:
        raise ValueError(f"an array cannot be unpacked ({error})") from None
    table = np.frombuffer(data, dtype=kind).reshape(shape)
    if not np.isfinite(table).all():
        raise ValueError("a cut is not finite")
    return table
