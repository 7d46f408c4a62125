"""Calls a `ModeBound`, and checks what it gives."""

import numpy as np

from .._arrays import Array, residuals
from ..bounds.modes.base import ModeBound
from ..bounds.modes.defaults import looks_at_sums
from ..bounds.modes.envelope import largest_noise
from ..bounds.modes.excitation import dithered_inputs, following_input
from ..bounds.modes.held_inputs import inputs_acting_in_sums
from ..data.record import Record
from ..errors import InputError
from ..region import Region, in_units, is_bounded


def as_seen_by(bound: ModeBound, log: Record) -> Record:
    """The log, with its allowance among the disturbances unless the bound reads that itself."""
    if bound.handles_rounding or not log.allowance.step:
        return log
    longest = max(float(np.linalg.norm(steps.x, axis=1).max()) for steps in log.all_steps())
    total = np.add(log.disturbance, log.allowance.step.at(longest)).tolist()
    return log.replace(disturbance=tuple(total) if isinstance(total, list) else total)


def regions_of(
    bound: ModeBound | None, log: Record, centres: Array, risk: float, *, dithered: bool = False
) -> list[Region | None]:
    """What a bound gives, checked. The centres and the regions are in step units.

    With `dithered`, only an input's own resolution is doubted, and no other idle remainder.
    """
    if bound is None or (bound.spends_risk and not risk > 0):
        return [None] * len(centres)
    bound.check(log := as_seen_by(bound, log))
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
    return _without_false_excitation(log, regions, trusted, summed=looks_at_sums(bound))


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
