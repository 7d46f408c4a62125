"""Calls a `ModeBound`, and checks what it gives."""

import numpy as np

from .._arrays import Array, length, residuals, row_norms
from ..bounds.modes.base import ModeBound
from ..bounds.modes.envelope import largest_noise
from ..bounds.modes.excitation import dithered_inputs, following_input
from ..bounds.modes.held_inputs import inputs_acting_in_sums
from ..data.noise import enlarged
from ..data.record import Record
from ..errors import InputError
from ..region import Region, in_units, is_bounded

MARGIN = 2.0  # times what the fitted modes make of the rounding, for the error of that fit


def as_seen_by(bound: ModeBound, log: Record, centres: Array) -> Record:
    """The log, with its allowance among the stated errors unless the bound reads that itself.

    The rounding of the states is noise, if the bound accepts noise. All the rounding is also a
    disturbance, as releases up to 0.3.0 promised, of the size that the fitted `centres` give it.
    """
    if bound.handles_rounding or not (log.allowance.step or log.allowance.rounding):
        return log
    longest = max(float(row_norms(steps.x).max()) for steps in log.all_steps())
    disturbance = float(log.allowance.step.at(longest))
    if rounding := log.allowance.rounding:
        n, scales = log.dimension, log.regressor_scales
        peaks = [
            (np.abs(steps.x).max(axis=0), np.abs(steps.y).max(axis=0)) for steps in log.all_steps()
        ]
        x, y = (np.max(one, axis=0) for one in zip(*peaks, strict=True))
        on_x, on_y = rounding.before.errors(x / scales) * scales, rounding.after.errors(y)
        box = np.maximum(on_x[:n], on_y)
        noise = enlarged(log.noise, box) if log.noise else length(box)
        log = noisy if _accepts(bound, noisy := log.replace(noise=noise)) else log
        disturbance += length(on_y) + MARGIN * float(row_norms(np.abs(centres) @ on_x).max())
    total = np.add(log.disturbance, disturbance).tolist()
    return log.replace(disturbance=tuple(total) if isinstance(total, list) else total)


def _accepts(bound: ModeBound, log: Record) -> bool:
    try:
        bound.check(log)
    except InputError:
        return False
    return True


def regions_of(
    bound: ModeBound | None, log: Record, centres: Array, risk: float, *, dithered: bool = False
) -> list[Region | None]:
    """What a bound gives, checked. The centres and the regions are in step units.

    With `dithered`, only an input's own resolution is doubted, and no other idle remainder.
    """
    if bound is None or (bound.spends_risk and not risk > 0):
        return [None] * len(centres)
    bound.check(log := as_seen_by(bound, log, centres))
    scales = log.regressor_scales
    found = bound.regions(log, centres * scales, risk)
    suits = isinstance(found, list | tuple) and len(found) == len(centres)
    if not suits or not all(
        one is None or (isinstance(one, Region) and one.centre.shape == centres[0].shape)
        for one in found
    ):
        raise InputError(
            f"{type(bound).__name__}.regions must return a list with a Region or None for each of "
            f"the {len(centres)} centres, of shape {centres[0].shape}."
        )
    regions = [in_units(one, 1 / scales) if one and is_bounded(one) else None for one in found]
    trusted = range(len(log.input_scales) * dithered)
    return _without_false_excitation(log, regions, trusted, summed=bound.sums_steps)


def _without_false_excitation(
    log: Record, regions: list[Region | None], trusted: range, *, summed: bool
) -> list[Region | None]:
    """No bound can tell an input's rounding from a signal, so its modes lose their regions here."""
    placed = [mode for mode, region in enumerate(regions) if region]
    if len(log.input_scales) == log.offset or not placed:
        return regions
    steps, centres = (
        log.steps_at(log.pool(np.arange(log.steps))),
        np.array([one.centre for one in regions if one]),
    )
    nearest = np.array(placed)[residuals(centres, steps.x, steps.y).argmin(axis=0)]
    owners, x = np.where(steps.labels < 0, nearest, steps.labels), steps.x / log.regressor_scales
    noise = largest_noise(log)
    rows = {mode: (x[owners == mode], steps.y[owners == mode], noise) for mode in placed}
    blind = [mode for mode in placed if following_input(*rows[mode], dithered=trusted) is not None]
    if blind:  # a dither that acts under one mode is real under another too, as in a lost packet
        dithered = {index for mode in placed for index in dithered_inputs(*rows[mode])}
        acting = {mode: inputs_acting_in_sums(log, mode) if summed else () for mode in blind}
        blind = [
            mode
            for mode in blind
            if following_input(*rows[mode], dithered=dithered, acting=acting[mode]) is not None
        ]
    return [None if mode in blind else region for mode, region in enumerate(regions)]
