"""Loggers bundle their signals in structures. This takes them out."""

from itertools import zip_longest

import numpy as np

from .variables import Unreadable, Variables


def with_signals(variables: Variables, *, as_saved: bool) -> Variables:
    """Simulink's signals side by side; and unless `as_saved`, each named one as a variable."""
    found = dict(variables)
    for name, value in variables.items():
        stem = name.rpartition(".")[0]
        if name.endswith(".signals.values") and not isinstance(value, Unreadable):
            stem = stem.removesuffix(".signals")
            found = {key: one for key, one in found.items() if not key.startswith(f"{stem}.")}
            parts = value if isinstance(value, list) else [value]
            found[stem] = np.hstack(
                [part.reshape(-1, part.shape[-1]).T if part.ndim == 3 else part for part in parts]
            )
            time = variables.get(f"{stem}.time")
            if isinstance(time, np.ndarray) and time.size:
                found[f"{stem}.time"] = time
        elif name.endswith(".Data") and isinstance(value, list) and not as_saved:  # dSPACE
            titles = [
                f"{stem}.{''.join(map(str, one))}" for one in variables.get(f"{stem}.Name", ())
            ]
            if len(set(titles)) == len(value) and all(min(one.shape) == 1 for one in value):
                found = {key: one for key, one in found.items() if not key.startswith(f"{stem}.")}
                found |= dict(zip(titles, value, strict=True))
    is_modelica = variables.keys() >= {"Aclass", "name", "dataInfo", "data_2"}
    return _of_modelica(variables) if is_modelica and not as_saved else found


def _of_modelica(variables: Variables) -> Variables:
    """`dataInfo` gives each name its block and its signed column. Block 1 holds the constants."""
    names, places, data = (np.asarray(variables[key]) for key in ("name", "dataInfo", "data_2"))
    if "binTrans" in "".join(np.asarray(variables["Aclass"])):
        letters = zip_longest(*names, fillvalue=" ")
        names, places, data = np.array(list(map("".join, letters))), places.T, data.T
    return {
        name.strip(" \0"): np.sign(column) * data[:, [abs(column) - 1]]
        for name, (block, column) in zip(names, places[:, :2].astype(int), strict=False)
        if block != 1
    }
