"""What the command line shows while it works, all on stderr."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from relaxations.inner import Advance, listening, plainly, status

_PACKAGES = ("pdmcts", "relaxations", "models")


@contextmanager
def reporting() -> Iterator[None]:
    """Show notes, warnings and progress, and keep whatever a model prints off stdout."""
    handler = logging.StreamHandler(sys.stderr)
    loggers = [logging.getLogger(package) for package in _PACKAGES]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        progress = listening(_progress_bar if sys.stderr.isatty() else plainly)
        with progress, redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: loggers[0].warning("Warning: %s", message)
            yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
            logger.setLevel(logging.NOTSET)


@contextmanager
def _progress_bar(label: str, total: int | None) -> Iterator[Advance]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, advance=done, description=label + status())
