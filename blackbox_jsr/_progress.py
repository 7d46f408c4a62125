"""The progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_open_bar: ContextVar[Any] = ContextVar("open_bar", default=None)


def progress_bar(total: int | None, unit: str, *, enabled: bool = True, done: int = 0) -> Any:
    """A bar that appears after a second, and only on a terminal or in a notebook."""
    from tqdm import tqdm

    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        initial=done,
        unit=unit,
        delay=1,
        leave=False,
        disable=not (enabled and watched),
    )


@contextmanager
def showing_progress(unit: str) -> Iterator[None]:
    """A bar that counts each `tick`, for work whose length is not known."""
    with progress_bar(None, unit) as bar:
        token = _open_bar.set(bar)
        try:
            yield
        finally:
            _open_bar.reset(token)


def tick() -> None:
    """One more unit of that work is done."""
    if (bar := _open_bar.get()) is not None:
        bar.update()
