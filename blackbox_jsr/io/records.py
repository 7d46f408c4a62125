"""Makes trajectories or a log of the runs that were read, under what is assumed of them."""

import math
from typing import Any

import numpy as np

from .. import _checks
from ..data import log_storage
from ..data.log import Log
from ..data.period import ALIKE
from ..data.record import Columns, Record
from ..data.trajectories import Trajectories
from ..errors import InputError
from .labels import check_labels, check_switch
from .options import Options
from .runs import FoundRuns

OF_TRAJECTORIES = ("min_density", "assume_uniform")


def record_of(
    reading: FoundRuns, options: Options, stored: dict[str, Any], given: dict[str, Any]
) -> Record:
    """What is `given` replaces what the file has `stored`."""
    if options.log or (options.log is None and reading.only_a_log):
        if not stored:
            modes = _checks.whole_number(given["modes"], "modes") if given.get("modes") else None
            check_labels(reading, modes)
            if options.states is None:
                check_switch(reading, modes)
        log = _log(reading, stored, given)
        return log.replace(columns=_columns(reading, log))
    return _trajectories(reading, stored | given)


def _trajectories(reading: FoundRuns, settings: dict[str, Any]) -> Trajectories:
    if settings.get("modes") is None:
        raise InputError("give an upper bound on the number of modes, with modes= (--modes).")
    origin, _ = settings.pop("origin", "recorded"), settings.pop("length", None)
    fed_back = settings.pop("fed_back", False)
    settings.setdefault("names", reading.names)
    first, length = np.asanyarray(reading.runs), reading.length
    if reading.ends is None and length in (None, first.shape[1] - 1):
        data = Trajectories(first, **settings)
    else:
        x, y = (first[:, 0], first[:, -1]) if reading.ends is None else (first, reading.ends)
        if first.ndim == 3 and first.shape[1] > 2 and (length or 1) % (first.shape[1] - 1):
            raise InputError(
                f"length is {length}, but the trajectories have {first.shape[1] - 1} steps."
            )
        data = Trajectories.from_pairs(x, y, length=length or 1, **settings)
    # A file can be edited, so uniform samples are tested again like any record.
    return data.with_origin("recorded" if origin == "sampled" else origin, fed_back=fed_back)


def _log(reading: FoundRuns, stored: dict[str, Any], given: dict[str, Any]) -> Log:
    for name in given.keys() & OF_TRAJECTORIES:
        raise InputError(f"{name} does not apply: this is a log, whose runs may start anywhere.")
    runs = reading.runs if reading.ends is None else np.stack([reading.runs, reading.ends], axis=1)
    if reading.length not in (None, len(runs[0]) - 1):
        raise InputError("a log needs every step, and only the ends of these runs are recorded.")
    settings = {
        name: stored[name] for name in (*log_storage.ASSUMED, "names") if name in stored
    } | given
    if stored.get("fed_back") and "disturbance" not in given:
        settings["disturbance"], settings["noise"] = stored["noise"], given.get("noise", 0.0)
    settings = (
        {"names": reading.names, "inputs": reading.inputs}
        | {"dt": reading.period.dt if reading.period else None}
        | settings
        | {"modes": settings.get("modes") or None}
    )
    for role, codes, names in (
        ("labels", reading.labels, "mode_names"),
        ("nodes", reading.nodes, "node_names"),
    ):
        try:
            if codes is None or names not in stored:
                settings[role] = codes
            else:
                settings[role] = [np.array(stored[names], object)[part] for part in codes]
        except IndexError:
            raise InputError(f"the saved {role} are damaged.") from None
    if stored.get("lags") and not stored["auto_lags"]:
        settings |= _stacked_errors(given, len(stored["names"]) // stored["lags"], stored["lags"])
    lags, order = settings.pop("lags", None), settings.pop("order", None)
    if stored.get("auto_order") and not lags:
        order = order or "auto"
    if order and (stored.get("auto_lags") or not stored.get("lags")):
        return Log.from_outputs(runs, lags, order=order, **settings)
    if order:
        raise InputError(f"it was saved with lags={stored['lags']}, which rules out an order.")
    if stored.get("auto_lags"):  # the outputs were saved as they are
        return Log.from_outputs(runs, lags or "auto", **settings)
    if stored.get("lags") and lags not in (None, stored["lags"]):
        raise InputError(f"it was saved with lags={stored['lags']}, which cannot be changed.")
    if lags and not stored.get("lags"):
        return Log.from_outputs(runs, lags, **settings)
    return Log(runs, **settings).replace(lags=stored.get("lags", 0))


def _columns(reading: FoundRuns, log: Log) -> Columns:
    """The clock's unit is that of `dt` only if `dt` is the clock's."""
    period, unit = reading.period, log.columns.time_unit
    if period and period.dt and log.dt and math.isclose(period.dt, log.dt, rel_tol=ALIKE):
        unit = period.unit
    time = period.column if period else None
    return Columns(tuple(reading.input_names), reading.label_name or None, time, unit)


def _stacked_errors(given: dict[str, Any], outputs: int, lags: int) -> dict[str, Any]:
    """Errors are stated for the outputs, and a log that was saved with lags holds their stack."""
    errors = {name: given[name] for name in log_storage.ERRORS if name in given}
    errors = {name: size for name, size in errors.items() if np.size(size) != outputs * lags}
    stack = Log.from_outputs(np.zeros((lags + 1, outputs)), lags, 1, **errors)
    return {name: getattr(stack, name) for name in errors}
