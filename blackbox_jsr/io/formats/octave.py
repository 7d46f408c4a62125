"""Octave's text format, which its `save` writes by default under any ending."""

import math
import re
from collections import deque
from collections.abc import Iterable

import numpy as np

from ...errors import InputError
from ..variables import Unreadable, Variables, gathered

BINARY = b"Octave-1-"
BINARY_ADVICE = "is in Octave's binary format. Save it with save -v7 or save -text."

Block = tuple[dict[str, str], list[str]]  # the `# key: value` lines of one variable, and the rest


def is_octave(head: Iterable[str]) -> bool:
    """Whether the first lines name a variable and its type."""
    return re.search(r"^# name: .*\s+# type: ", "".join(head), re.M) is not None


def read_octave(lines: Iterable[str]) -> Variables:
    """The numeric variables, with structures and cell arrays as in MATLAB's files."""
    blocks: deque[Block] = deque()
    for line in lines:
        key, colon, value = line.removeprefix("# ").partition(":")
        if line.startswith("# name:"):
            blocks.append(({}, []))
        if blocks and line.startswith("#") and colon:
            blocks[-1][0][key] = value.strip()
        elif blocks and not line.startswith("#"):
            blocks[-1][1].append(line)
    found: Variables = {}
    while blocks:
        name = blocks[0][0]["name"]
        try:
            found |= _variable(blocks, name)
        except (ValueError, KeyError, IndexError) as error:
            raise InputError(
                f"the Octave variable {name} is cut short or damaged ({error})."
            ) from None
    return found


def _variable(blocks: deque[Block], name: str) -> Variables:
    keys, lines = blocks.popleft()
    kind, words = keys["type"].removeprefix("global "), " ".join(lines).replace("NA", "nan").split()
    shape = [int(keys.get("rows", 1)), int(keys.get("columns", 1))]
    if "string" in kind:
        return {}
    if "ndims" in keys:
        shape, words = list(map(int, words[: int(keys["ndims"])])), words[int(keys["ndims"]) :]
    if kind == "cell":
        return gathered(name, [_variable(blocks, "") for _ in range(math.prod(shape))])
    if kind == "function handle":  # the variables that it captured follow it
        for _ in range(int(keys.get("length", 0))):
            _variable(blocks, "")
        return {}
    if "struct" in kind or kind == "class":  # each field of an array of structures is a cell array
        found: Variables = {}
        for _ in range(int(keys["length"])):
            found |= _variable(blocks, f"{name}.{blocks[0][0]['name']}")
        return found
    if "range" in kind:
        first, last, step = map(float, words[:3])
        return {name: first + step * np.arange(math.floor((last - first) / step + 1e-9) + 1)[None]}
    if not re.fullmatch(r"(?:(?:float|bool|u?int\d+) )?(?:matrix|scalar)|bool", kind):
        return {name: Unreadable(f"an Octave {kind}. Save it as a full real matrix")}
    return {name: np.array(words, float).reshape(shape, order="F" if "ndims" in keys else "C")}
