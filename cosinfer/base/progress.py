"""Progress of long work: a bar where the command line asks for one, and silence otherwise."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_bars: ContextVar[Progress | None] = ContextVar("bars", default=None)


@contextmanager
def shown() -> Iterator[None]:
    """Draw the tasks of the enclosed work on stderr."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns, TimeElapsedColumn(), console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bars:
        token = _bars.set(bars)
        try:
            yield
        finally:
            _bars.reset(token)


@contextmanager
def hidden() -> Iterator[None]:
    """Draw no tasks of the enclosed work, as when it is one of hundreds of steps."""
    token = _bars.set(None)
    try:
        yield
    finally:
        _bars.reset(token)


@contextmanager
def task(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function, safe in any thread, that counts steps done."""
    bars = _bars.get()
    if bars is None:
        yield lambda steps: None
        return
    handle = bars.add_task(label, total=total)
    try:
        yield lambda steps: bars.advance(handle, steps)
    finally:
        bars.remove_task(handle)
