"""The `--switching` option."""

import json
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..graphs.switching import Switching
from ..registry import parse_arguments

RULES = {"weakly-hard": Switching.weakly_hard, "dwell-time": Switching.dwell_time}
COLUMNS = ("from", "to", "mode")


def switching_of(text: str | None) -> Switching | None:
    """A named rule with its arguments, or a file of edges."""
    if text is None:
        return None
    name, _, rest = text.partition(":")
    if (rule := RULES.get(name.replace("_", "-"))) is not None:
        arguments, keywords = parse_arguments(rest)
        try:
            return rule(*arguments, **keywords)
        except TypeError as error:
            raise InputError(
                f"--switching {text} cannot be built: {error}. Write weakly-hard:misses=2,window=5 "
                "or dwell-time:modes=2,steps=6."
            ) from None
    try:
        return Switching(_edges(Path(text).read_text("utf-8-sig")))
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"--switching takes {' or '.join(RULES)} with their arguments, or a file of edges, and "
            f"{text} cannot be read ({error})."
        ) from None
    except ValueError as error:
        raise InputError(f"{text}: {error}") from None


def _edges(text: str) -> Any:
    """JSON, or a line `from, to, mode` for each edge. A header may name another order."""
    if text.lstrip()[:1] in ("[", "{"):
        found = json.loads(text)
        return found.get("edges") if isinstance(found, dict) else found
    edges, order = list[list[int | str]](), [0, 1, 2]
    for number, line in enumerate(text.splitlines(), 1):
        line = line.partition("#")[0].strip()
        cells = [
            cell.strip(' "')
            for cell in re.split(r"[,;\t]" if re.search(r"[,;\t]", line) else r"\s+", line)
        ]
        if not any(cells):
            continue
        if len(cells) != 3:
            raise InputError(f"line {number} must be from, to, mode.")
        words = [
            {"source": "from", "target": "to", "label": "mode"}.get(cell.lower(), cell.lower())
            for cell in cells
        ]
        if not edges and sorted(words) == sorted(COLUMNS):
            order = [words.index(column) for column in COLUMNS]
        else:
            edges.append(
                [
                    int(cell) if re.fullmatch(r"-?\d+", cell) else cell
                    for cell in (cells[i] for i in order)
                ]
            )
    return edges
