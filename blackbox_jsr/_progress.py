"""The progress bar."""

import sys
from typing import Any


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
