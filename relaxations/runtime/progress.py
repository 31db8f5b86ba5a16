"""How long work reports its progress. The library shows none; the command line listens."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Advance: TypeAlias = Callable[[int], None]
Listener: TypeAlias = Callable[[str, int | None], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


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
