"""Which axis of an array is which."""

from itertools import permutations

import numpy as np

from .._arrays import Array
from ..errors import InputError
from .options import Ambiguous, Options

AXES = ("trajectory", "step", "state")


def arrange(array: Array, options: Options) -> tuple[tuple[int, ...], list[dict[str, object]]]:
    """The transposition to trajectory, step, state (or trajectory, state), and the doubts left.

    Without `axes`, an order in which every initial state has length 1 is taken. Failing that,
    the order above is taken if its first axis is the longest, or in a log its last the shortest.
    """
    wanted = AXES if array.ndim == 3 else AXES[::2]
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"holds an array of shape {array.shape}; it must be (N, length + 1, n), or (N, n) for "
            "x and y."
        )
    if options.axes is not None:
        if sorted(map(str, options.axes)) != sorted(wanted):
            raise InputError(
                f"axes must be {','.join(wanted)} in the array's order, not {options.axes}."
            )
        return tuple(options.axes.index(name) for name in wanted), []
    orders = [
        one for one in permutations(range(array.ndim)) if array.ndim == 2 or array.shape[one[1]] > 1
    ]
    ways: list[dict[str, object]] = [
        {"axes": ",".join(wanted[axis] for axis in np.argsort(order))} for order in orders
    ]
    unit = [order for order in orders if _starts_on_sphere(array.transpose(order))]
    plain, longest = tuple(range(array.ndim)), array.shape[0] > max(array.shape[1:])
    if array.ndim == 3 and len(array) == 1 and array.shape[1] > array.shape[2]:
        return plain, []  # one run
    if plain in unit or len(unit) == 1:
        return (plain if plain in unit else unit[0]), []
    others = [size for size in array.shape[:-1] if size > 1]
    narrow = options.log is not False and array.shape[-1] < min(others, default=0)
    if not unit and plain in orders and (longest or narrow):
        return plain, list(ways[1:])
    if array.ndim == 2 and array.shape[1] > 4 * array.shape[0]:
        return (1, 0), []
    if not orders:
        raise InputError(f"holds an array of shape {array.shape}, which has no step.")
    raise Ambiguous(f"the axes of its {array.shape} array are ambiguous", ways)


def _starts_on_sphere(view: Array) -> bool:
    initial = np.asarray(view[:256, 0] if view.ndim == 3 else view[:256], float)
    with np.errstate(all="ignore"):
        return bool(np.allclose((initial**2).sum(axis=1), 1, atol=1e-3))
