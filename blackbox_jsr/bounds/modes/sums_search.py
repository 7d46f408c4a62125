"""Which sums of steps to lean on. Any are valid, so this is free to be rough."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._arrays import Array, row_norms
from ..._regression import refined_least_squares
from ...data.steps import Steps, spread
from .labelled_theorem import Placement
from .slow_modes import added_rate, cost_of, has_slow_pole, scalings_for, slow_directions
from .step_errors import StepErrors, moving_columns
from .sums import Sums
from .sums_rounding import rounding_as_noise
from .sums_theorem import SummedPlacement, can_sum
from .weights import best_weights, promise_of_rows, strongest

ROUNDS, FRESH = 4, 400  # each round adds so many sums; more rounds left the regions as they were
REWEIGHINGS = 60  # in each round
CLEAR_GAIN = 0.9  # the sizes that are compared are rough, so a smaller gain may be none


def modes_worth_summing(errors: StepErrors, centres: Array, steps: Steps) -> list[int]:
    """Those for which sums can help: near the identity, with sensor noise for their main error."""
    if not can_sum(errors.log):
        return []
    found = []
    for mode in (mode for mode, centre in enumerate(centres) if has_slow_pole(centre)):
        summed = rounding_as_noise(errors)
        others = summed.without_noise.sizes(centres[mode], steps.pick(steps.labels == mode))
        if len(others) and np.median(others) < summed.telescoped(centres[mode])[0]:
            found.append(mode)
    return found


def with_sums(
    errors: StepErrors, centres: Array, singles: Sequence[Placement], slow: Sequence[int]
) -> tuple[StepErrors, list[Placement]]:
    """The best scaling, and the placements `singles` with sums in their stead where those gain."""
    sums, centres = {mode: Sums.of_mode(errors.log, mode) for mode in slow}, centres.copy()
    for mode, own in sums.items():  # a fit to single steps has errors as large as `I − A`
        sizes = own.sizes(rounding_as_noise(errors), centres[mode])
        centres[mode] = _refitted(centres[mode], own.rows, sizes.min() / sizes)
    target = slow_directions(centres)

    options = list[tuple[tuple[int, float], StepErrors, list[Placement]]]()
    for scaled in scalings_for(errors, target):
        best = {one.mode: one for one in singles}
        regions = {one.mode: one.labelled(scaled, len(centres)) for one in singles}
        for mode, own in sums.items():
            found = weigh_sums(rounding_as_noise(scaled), mode, centres[mode], own, target)
            region = found.labelled(scaled, len(centres)) if found else None
            to_beat = CLEAR_GAIN * added_rate(regions.get(mode), target)
            if found and added_rate(region, target) < to_beat:
                best[mode], regions[mode] = found, region
        if not options or list(best.values()) != list(singles):  # only sums justify a new scaling
            options.append((cost_of(regions.values(), target), scaled, list(best.values())))
    return min(options, key=lambda option: option[0])[1:]


def weigh_sums(
    errors: StepErrors, mode: int, centre: Array, sums: Sums, target: Array
) -> SummedPlacement | None:
    """The sums and the weights that shrink a mode's region most along `target`.

    There are too many to weigh at once. So each round keeps those that have weight, adds the ones
    that would help them most, and moves the centre to their weighted least squares.
    """
    columns, others = moving_columns(sums.steps), sums.other_errors(errors, centre)
    needed = min(4 * centre.size + 60, 3000)  # as for single steps
    tried, shares, found = spread(len(others), needed + FRESH), np.empty(0), None
    if len(sums.numbers) < columns.sum():
        return None
    with suppress(np.linalg.LinAlgError):  # the sums do not span
        for _ in range(ROUNDS):
            sizes = sums.noise(errors, centre) + others
            z = sums.rows.x[:, columns] * (sizes.min() / sizes)[:, None]
            residuals = errors.residuals(centre, sums.rows) / sizes[:, None]
            if found:
                promise = promise_of_rows(z, residuals, tried, shares, target[columns])
                tried = np.union1d(tried, strongest(promise, FRESH))
            shares = best_weights(z[tried], REWEIGHINGS, target[columns], residuals[tried])
            kept = strongest(shares, needed)
            tried, shares = tried[kept], shares[kept]
            rows, factors = sums.rows.pick(tried), np.sqrt(shares) * sizes.min() / sizes[tried]
            centre, weights = _refitted(centre, rows, factors), factors * row_norms(rows.x)
            found = SummedPlacement(
                mode=mode,
                centre=centre,
                rows=sums.numbers[sums.starts[tried]],
                lengths=sums.lengths[tried],
                weights=weights / (weights.max() or 1.0),
            )
    return found


def _refitted(centre: Array, rows: Steps, factors: Array) -> Array:
    """Least squares for the rows times their factors."""
    x, y = rows.x * factors[:, None], rows.y * factors[:, None]
    return np.asarray(centre + refined_least_squares(x, y - x @ centre.T))
