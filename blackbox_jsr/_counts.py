"""The least count that is enough for something."""

from collections.abc import Callable

MOST_SAMPLES = 10**18


def least_samples(enough: Callable[[int], bool], start: int = 1) -> int | None:
    """The least count from `start` that is `enough`, or None if there is none up to 1e18."""
    low, high = start - 1, start
    while not enough(high):
        if high > MOST_SAMPLES:
            return None
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
