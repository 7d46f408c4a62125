"""What is wrong with the outputs of a hidden state: a word is missing, or the order is off."""

from contextlib import suppress

import numpy as np

from ..common.arrays import AT_REST, refined_least_squares
from ..common.reason import Reason
from ..data.record import Record, Unfolding
from ..data.unfolding import check
from ..errors import InputError
from ..evidence.weights import evened_errors
from ..graphs.switching import Switching
from ..proof.claims.labelling import labelling_of, word_edges
from ..proof.logs.step_errors import moving_columns
from . import reasons
from .sensor_noise import instrument_regions, noise_refutation

MORE_ORDERS = 4  # that are tried
SPANNING = 1e-9  # relative: a direction or a residual this small is rounding


def missing_word(log: Record, unfolding: Unfolding, switching: Switching | None) -> Reason | None:
    """The first sequence of labels that can occur, and has too few steps."""
    outputs, length = unfolding.outputs, unfolding.stack.lags
    if outputs.mode_names and len(outputs.mode_names) < outputs.modes:
        return reasons.UnseenLabel(len(outputs.mode_names), outputs.modes)
    if outputs.modes == 1:
        few = log.steps < log.regressors
        return reasons.TooFewRows(log.steps, log.regressors) if few else None
    counts = dict(
        zip(log.mode_names, np.bincount(np.asarray(log.mode_codes)).tolist(), strict=True)
    )
    words = [word for _, _, word in word_edges(outputs, length, switching)]
    rarest, needed = min(words, key=lambda word: counts.get(word, 0)), log.regressors
    if (count := counts.get(rarest, 0)) < needed:
        return reasons.MissingWord(rarest, count, needed, length)
    return None


def lower_order(outputs: Record) -> Reason | None:
    """For outputs that leave a direction open: the least order that explains them, if lower."""
    fitting = next((order for order in range(1, outputs.order) if _fits(outputs, order)), None)
    return None if fitting is None else reasons.OrderTooHigh(outputs.order, fitting)


def other_model(outputs: Record) -> Reason | None:
    """For outputs that refute their order: an offset, or the next order, that explains them."""
    if not outputs.offset and _fits(outputs.replace(offset=True), outputs.order):
        return reasons.OffsetFits("pass")
    fitting = higher_order(outputs, outputs.order)
    return None if fitting is None else reasons.OrderTooLow(outputs.order, fitting)


def higher_order(outputs: Record, order: int) -> int | None:
    """The least one above `order` that explains the outputs."""
    orders = range(order + 1, order + MORE_ORDERS + 1)
    return next((higher for higher in orders if _fits(outputs, higher)), None)


def _fits(outputs: Record, order: int) -> bool:
    """Whether this order places the mode of every word, and leaves nothing unexplained."""
    with suppress(InputError):
        check(stated := outputs.replace(order=order))
        log = labelling_of(stated, None).log
        assert log.unfolding is not None
        if log.unfolding.left_out is not None:
            return False
        if log.noise_std:
            return all(instrument_regions(log) or [None]) and noise_refutation(log) is None
        return all(_fits_word(log, code) for code in range(len(log.mode_names)))
    return False


def _fits_word(log: Record, code: int) -> bool:
    """Under bounded errors. Each half must span by itself, or a glitch would pass for a state."""
    steps = log.steps_at(log.pool(np.flatnonzero(log.mode_codes == code)))
    moving = steps.x[:, moving_columns(steps)]
    x = moving / np.abs(moving).max(axis=0).clip(AT_REST)
    if any(
        np.linalg.matrix_rank(half, rtol=SPANNING) < x.shape[1] for half in np.array_split(x, 2)
    ):
        return False
    centre, errors = refined_least_squares(steps.x, steps.y), evened_errors(log, steps)
    rounding = log.digits_misfit().at(log.scale.length)
    allowed = errors.sizes(centre, steps, SPANNING) + rounding
    return bool((errors.misses(centre[None], steps)[0] <= 2 * allowed).all())
