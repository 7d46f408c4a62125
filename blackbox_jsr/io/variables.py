"""Named arrays, as every reader of an array file gives them."""

from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array


class Unreadable(NamedTuple):
    """An object that only its own program can open, with how to save it instead."""

    advice: str


# A list stands for a cell array, or for one field of an array of structures.
Variable: TypeAlias = Array | list[Array] | Unreadable
Variables: TypeAlias = dict[str, Variable]


def gathered(name: str, members: list[Variables]) -> Variables:
    """The elements of an array of structures, or of a cell array, each read under the name ""."""
    if not members:
        return {}
    if all(one.keys() == members[0].keys() for one in members):
        found: Variables = {}
        for key in members[0]:
            parts = [one[key] for one in members]
            arrays = [part for part in parts if isinstance(part, np.ndarray)]
            if len(arrays) == len(parts):
                found[name + key] = arrays
            else:
                found[name + key] = parts[0] if isinstance(parts[0], Unreadable) else NESTED
        return found
    return {
        f"{name}{{{i}}}{key}": part for i, one in enumerate(members, 1) for key, part in one.items()
    }


NESTED = Unreadable("a cell array inside another. Save one cell for each run")
