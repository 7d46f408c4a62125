"""Which arrays of a file hold the runs, and which stand beside them."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from .._choices import ROLES
from ..data.series import runs_like_clock
from ..errors import InputError
from .options import Ambiguous, Options, Question, spelled
from .values import whole
from .variables import Unreadable, Variable, Variables

_PAIRS: tuple[tuple[str, str], ...] = (("x", "y"), ("x0", "x1"), ("initial", "final"))
_PAIRS += tuple(("x", name) for name in ("x_next", "xnext", "xp", "xplus", "x_plus", "xprime"))
STATES = ("x", "xout", "states")
BESIDE = {
    "time": ("t", "tout", "time"),
    "inputs": ("u", "uout", "inputs", "input"),
    "mode": ("mode", "modes", "labels", "sigma"),
    "node": ("node", "nodes"),
    "run": ("run",),
}


def named(variables: Variables, wanted: Iterable[str | int] | None) -> list[str]:
    """The variables that an option names: in full, or without their structures if that is clear."""
    found = []
    for name in map(str, wanted or ()):
        alike = [one for one in variables if one == name] or [
            one for one in variables if one.rpartition(".")[2] == name
        ]
        found += alike if len(alike) == 1 else []
    return found


def choose(variables: Variables, options: Options) -> list[str]:
    """One variable of states, or the two ends."""
    if options.variable is not None:
        names = list(map(str, options.variable))
        if len(names) > 2 or not set(names) <= set(variables):
            raise InputError(
                f"has no variable {','.join(names)!r}. It holds: {', '.join(variables)}."
            )
        return names
    if signals := named(variables, options.states):
        return signals[:1]
    signals = [name for name, value in variables.items() if _is_signal(value)]
    only_signals = len(signals) > 1 and not any(
        _is_large(variables[name]) for name in variables.keys() - signals
    )
    if only_signals and options.states and not str(options.states[0]).rstrip("]")[-1:].isdigit():
        raise InputError(
            f"has no variable {options.states[0]!r}. It holds: {', '.join(variables)}."
        )
    spoken_for = {one for role in ROLES for one in named(variables, getattr(options, role))}
    large = [
        name for name, value in variables.items() if _is_large(value) and name not in spoken_for
    ]
    ways = [
        [first, second]
        for first in large
        for second in large
        if _scope(first) == _scope(second)
        and (key_of(first), key_of(second)) in _PAIRS
        and _shape(variables[first]) == _shape(variables[second])
    ]
    taken = {name for way in ways for name in way}
    for name in large:
        if key_of(name) in STATES or f"{name}.time" in variables:
            beside = standing_beside(variables, name, options)
        else:
            beside = {}
        if (
            (name not in taken and (beside or key_of(name) == "states"))
            or "time" in beside
            or "inputs" in beside
        ):
            if not (key_of(name) == "yout" and any(key_of(other) in STATES for other in large)):
                ways.append([name])
            taken |= {
                name,
                *(one for names in beside.values() for one in names),
                *(other for other in large if key_of(other) == "yout"),
            }
    # Any other array competes if it is of the kind that would be read, or fits beside the choice.
    for name in (name for name in large if name not in taken):
        shape = _shape(variables[name])
        rival = any(_rivals(shape, _shape(variables[way[0]])) for way in ways if way[0] in taken)
        solid = len(shape) != 2 and not any(key_of(way[0]) == "states" for way in ways)
        if rival or solid or not (taken or any(len(_shape(variables[one])) != 2 for one in large)):
            ways.append([name])
    if len(ways) == 1:
        return ways[0]
    listing = (
        ", ".join(f"{name} {_shape(value) or ''}".strip() for name, value in variables.items())
        or "nothing"
    )
    if only_signals:
        raise _which_signals(variables, signals)
    if not ways:
        raise InputError(
            "holds no numeric array of shape (N, length + 1, n), nor x and y of shape (N, n). It "
            f"holds: {listing}."
        )
    readable = [way for way in ways if not isinstance(variables[way[0]], Unreadable)]
    if not readable:
        return ways[0]
    flat = [way[0] for way in readable if len(way) == 1 and len(_shape(variables[way[0]])) == 2]
    readable += [list(pair) for pair in combinations(flat[:4], 2)]
    raise Ambiguous(
        f"holds several arrays: {listing}", [{"variable": ",".join(way)} for way in readable]
    )


def _which_signals(variables: Variables, signals: list[str]) -> Question:
    """Asks for the states, and proposes those that nothing else is known of."""
    known = {key for keys in BESIDE.values() for key in keys}
    others = [name for name in signals if key_of(name) not in known]
    clocks = [name for name in others if runs_like_clock(np.ravel(variables[name]).astype(float))]
    way = {"states": ",".join(name for name in others if name not in clocks[:1])}
    way |= {"time": clocks[0]} if clocks else {}
    return Question(
        f"holds separate signals: {', '.join(signals)}. Name the measured ones, as in "
        f"{spelled(**way)}, and any that drive the system with inputs= or --inputs."
    )


def standing_beside(variables: Variables, name: str, options: Options) -> dict[str, list[str]]:
    """For each role, the variables that the user names, or one whose name and size agree."""
    states, shape = named(variables, options.states), _shape(variables[name])
    found = {"states": states[1:]} if states[:1] == [name] else {}
    spoken_for = {one for role in ROLES for one in named(variables, getattr(options, role))}
    for role, keys in BESIDE.items():
        given = named(variables, getattr(options, role))
        likely = [
            other
            for other, value in variables.items()
            if key_of(other) in keys
            and _scope(other) in (name, _scope(name))
            and other not in spoken_for
            and getattr(options, role) is None
            and _fits_beside(value, variables[name], role)
        ]
        likely.sort(key=lambda other: _scope(other) != name)
        unneeded = (
            len(shape) == 3
            and not isinstance(variables[name], list)
            and role != "inputs"
            and not options.log
        )
        if given or (likely and not unneeded):
            found[role] = given or likely[:1]
    return found


def _fits_beside(value: Variable, states: Variable, role: str) -> bool:
    if isinstance(value, Unreadable) or isinstance(states, Unreadable):
        return False
    if isinstance(states, list):
        return (
            isinstance(value, list)
            and len(value) == len(states)
            and _fits_beside(value[0], states[0], role)
        )
    if isinstance(value, list) or value.size < 2:
        return False
    if role in ("mode", "node", "run") and value.dtype.kind == "f" and not whole(value.ravel()):
        return False
    if role == "inputs" and (value.dtype.kind not in "fiu" or not value.any()):
        return False
    lengths = {
        length - short for length in states.shape for short in (0, role in ("inputs", "mode"))
    }
    vector = role == "inputs" or states.ndim == 3 or value.size == max(value.shape)
    return vector and max(value.shape) in lengths and max(value.shape) >= max(states.shape) - 1


def _is_signal(value: Variable) -> bool:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiub":
        return False
    return value.size == max(value.shape, default=1) > 1


def _is_large(value: Variable) -> bool:
    if isinstance(value, list):
        return (
            all(part.dtype.kind in "fiuc" for part in value)
            and max(part.size for part in value) > 1
        )
    return isinstance(value, Unreadable) or (
        value.ndim >= 2 and value.size > 1 and value.dtype.kind in "fiuc"
    )


def _rivals(shape: tuple[int, ...], chosen: tuple[int, ...]) -> bool:
    return shape == chosen or (
        len(shape) == len(chosen) == 2 and min(shape) > 1 and max(shape) >= max(chosen)
    )


def _shape(value: Variable) -> tuple[int, ...]:
    if isinstance(value, list):
        return (len(value), *value[0].shape)
    return () if isinstance(value, Unreadable) else value.shape


def key_of(name: str) -> str:
    """A variable's name without its structures."""
    return name.rpartition(".")[2].lower()


def _scope(name: str) -> str:
    return name.rpartition(".")[0]
