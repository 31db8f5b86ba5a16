"""Large arrays as text, for a JSON file."""

import base64
import zlib
from typing import Any

import numpy as np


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
