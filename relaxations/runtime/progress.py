"""How long work reports its progress: in the log, and on a terminal. Short work shows none."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Advance: TypeAlias = Callable[[int], None]
Listener: TypeAlias = Callable[[str, int | None], AbstractContextManager[Advance]]

_log = logging.getLogger("relaxations")
_SECONDS_UNSHOWN, _SECONDS_A_LOG_LINE = 2.0, 10.0
_status: ContextVar[str] = ContextVar("status", default="")


def set_status(text: str) -> None:
    """Say what the work has found so far. It is shown beside each count until it is unsaid."""
    _status.set(text and f"; {text}")


def status() -> str:
    return _status.get()


@contextmanager
def plainly(label: str, total: int | None) -> Iterator[Advance]:
    """A line in the log now and then, and on a terminal one line that is rewritten."""
    began, done, shown = time.monotonic(), 0, ""
    show_at, log_at = _SECONDS_UNSHOWN, _SECONDS_A_LOG_LINE
    is_terminal = _has_terminal()

    def show(text: str) -> None:
        nonlocal shown
        if is_terminal and (text or shown):
            print(f"\r{' ' * len(shown)}\r{text}", end="", file=sys.stderr, flush=True)
            shown = text

    def advance(amount: int) -> None:
        nonlocal done, show_at, log_at
        done, seconds = done + amount, time.monotonic() - began
        if seconds >= show_at:
            text = f"{label}: {done:,}{f' of {total:,}' if total else ''} after {seconds:.0f} s"
            text += status()
            if seconds >= log_at:
                show("")
                _log.info("%s", text)
                log_at = seconds + _SECONDS_A_LOG_LINE
            show(text)
            show_at = seconds + 0.25

    try:
        yield advance
    finally:
        show("")


@cache
def mention(cause: str) -> None:
    """Explain a wait that cannot be counted, once in a process: in the log, and on a terminal."""
    _log.debug("%s", cause)
    if _has_terminal():
        print(f"\r{cause}", file=sys.stderr, flush=True)


def _has_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


_listener: ContextVar[Listener | None] = ContextVar("listener", default=plainly)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def track(label: str, total: int | None) -> Iterator[Advance]:
    """Give a function to call with each amount done. Work nested inside is not shown."""
    listener = _listener.get()
    shown = listener(label, total) if listener else nullcontext(lambda done: None)
    with shown as advance, listening(None):
        yield advance


def tracked(label: str, items: Sequence[T]) -> Iterator[T]:
    """The items, counted as they are done. The loop's body must not report progress itself."""
    listener = _listener.get()
    with listener(label, len(items)) if listener else nullcontext(lambda done: None) as advance:
        for item in items:
            yield item
            advance(1)
