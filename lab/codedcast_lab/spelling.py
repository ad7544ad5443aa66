"""How a message names an option: by its keyword, unless the caller has another spelling for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_spelling: ContextVar[Callable[[str], str]] = ContextVar("spelling", default=str)


def named(keyword: str) -> str:
    return _spelling.get()(keyword)


@contextmanager
def spelled(spell: Callable[[str], str]) -> Iterator[None]:
    token = _spelling.set(spell)
    try:
        yield
    finally:
        _spelling.reset(token)
