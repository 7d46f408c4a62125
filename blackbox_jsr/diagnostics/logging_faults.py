"""Faults of a logger that make a log misfit: held rows, a delayed input, a wrapped angle."""

import numpy as np

from ..common.reason import Reason
from ..data.record import Record
from ..data.rows import Steps
from .misfit import ROWS, fits

DELAYS = (1, 2, 3, -1)  # rows: a short dead time, or an input that was logged after it acted
TURNS = {"2 pi": 2 * np.pi, "360": 360.0}


class HeldRows(Reason):
    count: int
    steps: int
    first: str
    text = (
        "{count} of {steps} rows repeat the states of the row before, first at {first}, as when a "
        "logger is faster than the system or holds a lost sample. Keep one row for each step of "
        "the system, or start a new run after each lost sample"
    )


class DelayedInput(Reason):
    shift: str
    rows: int
    text = (
        "the input is delayed: it fits {shift}. Move the input columns by that much, as with "
        "shift({rows}) in pandas, so that each stands beside the state that it acts on"
    )


class WrappedAngle(Reason):
    name: str
    turn: str
    first: str
    text = (
        "the state {name!r} jumps by {turn}, first at {first}, as an angle that is wrapped. Unwrap "
        "it, as with numpy.unwrap"
    )


def logging_fault(data: Record, share: float) -> Reason | None:
    """A fault after whose repair the stated modes fit, far better than the misfit `share`."""
    if data.stride > 1:
        return None
    steps = data.steps_at(np.arange(min(data.steps, ROWS)))
    for look in (_held_rows, _delayed_input, _wrapped_angle):
        if fault := look(data, steps, share):
            return fault
    return None


def _held_rows(data: Record, steps: Steps, share: float) -> Reason | None:
    held = (steps.x[:, : data.dimension] == steps.y).all(axis=1) & steps.y.any(axis=1)
    if not held.any():
        return None
    # The step out of a lost sample spans two, so it may have to go as well.
    for left_out in (held, held | np.roll(held, 1)):
        if fits(steps.pick(~left_out), data.maps, data.scale, share):
            return HeldRows(int(held.sum()), len(held), _end_of(data, steps, int(held.argmax())))
    return None


def _delayed_input(data: Record, steps: Steps, share: float) -> Reason | None:
    inputs = slice(data.dimension, steps.x.shape[1] - data.offset)
    for delay in DELAYS if steps.x[:, inputs].size else ():
        other = steps.pick(np.roll(np.arange(len(steps.x)), delay))
        in_run = (other.runs == steps.runs) & (other.times == steps.times - delay)
        x = steps.x.copy()
        x[:, inputs] = other.x[:, inputs]
        if fits(steps._replace(x=x).pick(in_run), data.maps, data.scale, share):
            rows = "one row" if abs(delay) == 1 else f"{delay} rows"
            return DelayedInput(f"{rows} {'later' if delay > 0 else 'earlier'}", delay)
    return None


def _wrapped_angle(data: Record, steps: Steps, share: float) -> Reason | None:
    states = steps.x[:, : data.dimension]
    for spelled, turn in TURNS.items():
        within_a_turn = np.ptp(states, axis=0) <= turn + 2 * steps.x_noise.max()
        wraps = np.rint((steps.y - states) / turn) * within_a_turn
        angles = np.flatnonzero(wraps.any(axis=0))
        # A speed can jump that far too, so each is also tried alone.
        for chosen in [*angles[:, None], *[angles] * (len(angles) > 1)]:
            jumps = turn * wraps * np.isin(np.arange(data.dimension), chosen)
            earlier = np.cumsum(jumps, axis=0) - jumps
            earlier -= earlier[np.arange(len(earlier)) - steps.times]  # each run starts afresh
            x = np.hstack([states - earlier, steps.x[:, data.dimension :]])
            unwrapped = steps._replace(x=x, y=steps.y - earlier - jumps)
            if fits(unwrapped, data.maps, data.scale, share):
                first = _end_of(data, steps, int(np.flatnonzero(wraps[:, chosen[0]])[0]))
                return WrappedAngle(data.names[chosen[0]], spelled, first)
    return None


def _end_of(data: Record, steps: Steps, row: int) -> str:
    return data.where(int(steps.runs[row]), int(steps.times[row]) + 1)
