"""Which array holds the trajectories, and which axis is which."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from .. import _checks
from .._arrays import Array
from ..errors import InputError

AXES = ("trajectory", "step", "state")
_PAIRS = (("x", "y"), ("x0", "x1"), ("initial", "final"), ("x", "x_next"), ("x", "xnext"))


def choose(arrays: dict[str, Array], variable: str | None) -> list[Array]:
    """One array of states or a table, or the two arrays `x` and `y`."""
    if variable is not None:
        names = [name.strip() for name in variable.split(",")]
        if len(names) > 2 or not set(names) <= set(arrays):
            raise InputError(f"has no variable {variable!r}. It holds: {', '.join(arrays)}.")
        return [_checks.real_array(arrays[name], name) for name in names]
    large = {
        name: a
        for name, a in arrays.items()
        if a.ndim >= 2 and a.size > 1 and a.dtype.kind in "fiuc"
    }
    by_key = {name.rpartition(".")[2].lower(): name for name in large}
    options = [[by_key[key] for key in pair] for pair in _PAIRS if set(pair) <= set(by_key)]
    solid = [name for name, array in large.items() if array.ndim == 3]
    options += [[by_key["states"]]] if "states" in by_key else [[name] for name in solid]
    if len(options := options or [[name] for name in large]) == 1:
        return [_checks.real_array(arrays[name], name) for name in options[0]]
    listing = ", ".join(f"{name} {array.shape}" for name, array in arrays.items()) or "nothing"
    if not options:
        raise InputError(
            "holds no numeric array of shape (N, length + 1, n), nor x and y of shape (N, n). It "
            f"holds: {listing}."
        )
    raise InputError(
        f"holds several arrays: {listing}. Pick one, or two as 'x,y', with variable= (--variable)."
    )


def arrange(array: Array, axes: Sequence[str] | str | None) -> Array:
    """A view with the axes trajectory, step, state; or trajectory, state.

    Without `axes`, an order in which every initial state has length 1 is taken. Failing that,
    the order above is taken if its first axis is the longest.
    """
    wanted = AXES if array.ndim == 3 else AXES[::2]
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"holds an array of shape {array.shape}; it must be (N, length + 1, n), or (N, n) for "
            "x and y."
        )
    if axes is not None:
        given = [name.strip() for name in (axes.split(",") if isinstance(axes, str) else axes)]
        if sorted(given) != sorted(wanted):
            raise InputError(f"axes must be {','.join(wanted)} in the array's order, not {axes!r}.")
        return array.transpose([given.index(name) for name in wanted])
    views = [array.transpose(order) for order in permutations(range(array.ndim))]
    unit = [view for view in views if _starts_on_sphere(view)]
    longest = array.shape[0] > max(array.shape[1:])
    if unit and unit[0] is views[0]:
        return array
    if len(unit) == 1:
        return unit[0]
    if longest and not unit:
        return array
    if array.ndim == 2 and array.shape[1] > 4 * array.shape[0]:
        return array.T
    raise InputError(
        f"the axes of its {array.shape} array are ambiguous. Name them in order with "
        f"axes= (--axes), as in '{','.join(reversed(wanted))}'."
    )


def _starts_on_sphere(view: Array) -> bool:
    if view.ndim == 3 and view.shape[1] < 2:
        return False
    initial = np.asarray(view[:256, 0] if view.ndim == 3 else view[:256], float)
    with np.errstate(all="ignore"):
        return bool(np.allclose((initial**2).sum(axis=1), 1, atol=1e-3))
