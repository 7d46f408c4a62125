"""What is wrong with the outputs of a hidden state: a word is missing, or the order is off."""

from contextlib import suppress

import numpy as np

from .._reason import Reason
from ..claims.labelling import labelling_of
from ..claims.refutation import SMALL
from ..claims.word_graph import word_edges
from ..data.record import Record, Unfolding
from ..errors import InputError
from ..graphs.switching import Switching
from . import reasons
from .least_noise import model_conflict
from .sensor_noise import instrument_regions, noise_refutation

MORE_ORDERS = 4  # that are tried


def missing_word(log: Record, unfolding: Unfolding, switching: Switching | None) -> Reason | None:
    """The first sequence of labels that can occur, and has too few steps."""
    outputs, length = unfolding.outputs, unfolding.stack.lags
    if len(outputs.mode_names) < outputs.modes > 1:
        return reasons.UnseenLabel(len(outputs.mode_names), outputs.modes)
    counts = dict(
        zip(log.mode_names, np.bincount(np.asarray(log.mode_codes)).tolist(), strict=True)
    )
    words = [word for _, _, word in word_edges(outputs, length, switching)]
    rarest, needed = min(words, key=lambda word: counts.get(word, 0)), len(log.regressor_scales)
    if (count := counts.get(rarest, 0)) < needed:
        return reasons.MissingWord(rarest, count, needed, length)
    return None


def lower_order(outputs: Record) -> Reason | None:
    """For outputs that leave a direction open: the least order that explains them, if lower."""
    fitting = next((order for order in range(1, outputs.order) if _fits(outputs, order)), None)
    return None if fitting is None else reasons.OrderTooHigh(outputs.order, fitting)


def higher_order(outputs: Record) -> Reason | None:
    """For outputs that refute their order: the next one that explains them."""
    orders = range(outputs.order + 1, outputs.order + MORE_ORDERS + 1)
    fitting = next((order for order in orders if _fits(outputs, order)), None)
    return None if fitting is None else reasons.OrderTooLow(outputs.order, fitting)


def _fits(outputs: Record, order: int) -> bool:
    """Whether no test speaks against this order, though there are steps enough for them to."""
    with suppress(InputError):
        log = labelling_of(outputs.replace(order=order), None).log
        if log.noise_std:
            return all(instrument_regions(log) or [None]) and noise_refutation(log) is None
        conflict = model_conflict(log)
        tested = log.steps > 2 * len(log.mode_names) * len(log.regressor_scales)
        return tested and (conflict is None or conflict.share <= SMALL)
    return False
