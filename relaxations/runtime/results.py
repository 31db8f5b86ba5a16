"""What all results share: JSON, tables, and printing in a terminal or a notebook."""

import dataclasses
import html
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Row = dict[str, Any]

_LONG_ACTION = 60


class Result:
    """The base of the frozen dataclasses that the toolkit returns."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. A number that is not finite becomes None."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {
            field.name: plain(getattr(self, field.name))
            for field in fields
            if field.metadata.get("json", True)
        }

    def to_rows(self) -> list[Row]:
        """The result's table, as `pandas.DataFrame` and `polars.DataFrame` take it."""
        return [{k: v for k, v in self.to_dict().items() if not isinstance(v, list | dict)}]

    def _headline(self) -> str:
        return ""

    def _shown_rows(self) -> list[Row]:
        return self.to_rows()

    def __str__(self) -> str:
        return "\n".join(filter(None, [self._headline(), text_table(self._shown_rows())]))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        headline = html.escape(self._headline()).replace("\n", "<br>")
        # The classes stop a notebook from reading text between dollar signs as mathematics.
        body = f"<p>{headline}</p>{html_table(self._shown_rows())}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def hidden(**options: Any) -> Any:
    """A dataclass field that is left out of JSON, `repr` and comparisons."""
    return dataclasses.field(repr=False, compare=False, metadata={"json": False}, **options)


def plain(value: Any) -> Any:
    """Any value as JSON data. Users' own objects become their text."""
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return [plain(item) for item in value]
    return str(value)


def figure(value: Any) -> str:
    """A cell's text, with no character that a terminal would obey."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if abs(value) >= 1e4 and abs(value) < 1e15:
            return f"{value:,.1f}"
        return f"{value + 0.0:.6g}" if abs(value) >= 1 else f"{value + 0.0:.4g}"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def action_text(action: Any) -> str:
    """An action in a table. A long tuple shows where it differs from its commonest entry."""
    text = str(action)
    if type(action) is not tuple or len(text) <= _LONG_ACTION:
        return text
    places: dict[str, list[str]] = {}
    for place, entry in enumerate(action):
        places.setdefault(str(entry), []).append(str(place))
    usual = max(places, key=lambda entry: len(places[entry]))
    odd = [f"{entry} at {', '.join(where)}" for entry, where in places.items() if entry != usual]
    return min(text, "; ".join([*odd, f"{usual} {'elsewhere' if odd else 'throughout'}"]), key=len)


def text_table(rows: Sequence[Row]) -> str:
    """Rows in aligned columns: the first to the left, the others to the right."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if not rows:
        return ""
    table = Table(box=None, pad_edge=False)
    for number, name in enumerate(rows[0]):
        table.add_column(Text(figure(name)), justify="right" if number else "left")
    for row in rows:
        table.add_row(*(Text(figure(cell)) for cell in row.values()))
    page = io.StringIO()
    Console(file=page, width=1000, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


def html_table(rows: Sequence[Row]) -> str:
    def line(tag: str, cells: Any) -> str:
        inner = "".join(f"<{tag}>{html.escape(figure(cell))}</{tag}>" for cell in cells)
        return f"<tr>{inner}</tr>"

    if not rows:
        return ""
    return f"<table>{line('th', rows[0])}{''.join(line('td', r.values()) for r in rows)}</table>"
