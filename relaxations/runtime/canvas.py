"""Drawing. It never touches pyplot, and users' labels are never read as mathematics."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from relaxations.runtime.errors import InputError
from relaxations.runtime.files import PathLike, check_writable, replacing

CHOSEN, OTHER, GREY = "#d55e00", "#0072b2", "#777777"
_LETTERS_AN_INCH = 11


@contextmanager
def drawing(width: float, height: float) -> Iterator[Any]:
    """A Matplotlib figure of so many inches."""
    import matplotlib
    from matplotlib.figure import Figure

    style: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
        "svg.fonttype": "none",
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(width, height), layout="constrained")


def check_picture(path: PathLike) -> None:
    """Refuse a path that cannot be written, or whose format cannot be drawn here."""
    check_writable(path)
    kind = _format_of(path)
    try:
        with drawing(1, 1) as figure:
            figure.savefig(io.BytesIO(), format=kind)
    except Exception as error:  # Pillow may lack the format.
        raise InputError(f"Cannot draw {path}: {error}. End it in .png, .svg or .pdf.") from None


def _format_of(path: PathLike) -> str:
    from matplotlib.backend_bases import FigureCanvasBase

    kind = Path(path).suffix[1:].lower()
    if kind == "pgf" or kind not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot tell the picture format of {path}. End it in .png, .svg or .pdf.")
    return kind


def save_figure(figure: Any, path: PathLike) -> None:
    from matplotlib.text import Text

    # Matplotlib's own wrapping reads text between dollar signs as mathematics, whatever it is told.
    for text in figure.findobj(Text):
        if text.get_wrap():
            text.set(wrap=False, text=wrapped(text.get_text(), figure.get_figwidth()))
    with replacing(path) as scratch:
        figure.savefig(scratch, format=_format_of(path), dpi=130)


def wrapped(text: str, inches: float) -> str:
    width = int(_LETTERS_AN_INCH * inches)
    return "\n".join(textwrap.fill(line, width) for line in text.split("\n"))
