"""What the checks share."""

from collections.abc import Iterator
from contextlib import contextmanager

from scipy import special

from ..errors import ConformanceError

SIGNIFICANCE = 1e-4
RISK = 0.2  # a large risk makes failures frequent enough to count


def demand(condition: object, complaint: str) -> None:
    """Fail the check unless the condition holds."""
    if not condition:
        raise ConformanceError(complaint)


def demand_coverage(failures: int, runs: int, case: str) -> None:
    """Fail if a bound was wrong significantly more often than `RISK` allows."""
    demand(
        not failures or special.bdtrc(failures - 1, runs, RISK) >= SIGNIFICANCE,
        f"The bound is too optimistic: {case}, it was wrong in {failures} of {runs} "
        f"runs, where a risk of {RISK} allows about {RISK * runs:.0f}.",
    )


@contextmanager
def blamed_on(subject: object) -> Iterator[None]:
    """Name the part in every failure, and turn its crashes into failures."""
    try:
        yield
    except ConformanceError as error:
        raise ConformanceError(f"{type(subject).__name__}: {error}") from None
    except Exception as error:
        raise ConformanceError(f"{type(subject).__name__} raised {error!r}") from error
