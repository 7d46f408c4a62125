"""The search for a cause: which other model would explain a record that refutes the stated one.

`ALTERNATIVES` lists the models in the order in which they are tried. To add one, write a function
that takes the `Search` and returns what to tell the user if the model fits, and list it there.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import attrs
import numpy as np

from ..common.arrays import (
    AT_REST,
    Array,
    least_squares,
    refined_least_squares,
    residuals,
    row_norms,
)
from ..common.display import two_digits
from ..data.audit import flatness
from ..data.log import Log
from ..data.noise import Allowance, radius
from ..data.record import Record
from ..data.rows import Scale, Steps, joined
from ..data.trajectories import Trajectories
from ..data.unfolding import check
from ..errors import InputError
from ..evidence.weights import evened_errors
from ..proof.claims.labelling import labelling_of
from ..proof.logs.step_errors import moving_columns
from .excitation import unexcited
from .misfit import (
    EXACT,
    LENIENT,
    MOST_PARAMETERS,
    ROUNDING,
    ROWS,
    SMALL,
    Conflict,
    QuickFit,
    cannot_fit,
    excesses,
    fit_no_mode,
    fits,
    is_refuted,
    model_conflict,
    quick_fit,
    with_noise_times,
    without_labels,
)
from .random_errors import instrument_regions, noise_refutation

# Regressors times hidden modes, summed over the trial fits of one search. It allows three of the
# largest fits that count as quick, and every trial for a few modes with a few states.
WORK = 3 * MOST_PARAMETERS
HOPELESS = 0.3  # of the states' size: no noise level is worth suggesting for such a misfit

# Estimates name the same alternative models, and give the same calls.
WITH_AN_OFFSET = "a model with an offset"
WITH_ONE_MORE_MODE = "a model with one more mode"
OFFSET_CALL = "offset=True (--offset)"


def spelled_call(keyword: str, value: int) -> str:
    """An argument of a record, as in Python and on the command line."""
    return f"{keyword}={value} (--{keyword} {value})"


@attrs.define
class Budget:
    """The work that is left for trial fits. It is counted and not timed, so results repeat.

    Only a search for hidden modes costs work: with labels or one mode a fit is least squares.
    """

    left: int = WORK

    def fits(self, steps: Steps, modes: int, scale: Scale, before: float = np.inf) -> bool:
        """Whether modes with rows to spare explain the steps. False if the trial costs too much."""
        parameters = modes * steps.x.shape[1]
        if parameters > MOST_PARAMETERS or len(steps.x) < 2 * parameters + 4:
            return False
        if modes > 1 and not steps.labelled:
            if parameters > self.left or cannot_fit(steps, modes, scale, before):
                return False
            self.left -= parameters
        return fits(steps, modes, scale, before)


class Search(NamedTuple):
    """A refuted record, and the best fit of its stated modes, which an alternative must beat."""

    data: Record
    steps: Steps  # some from all over the record, and those that show the conflict
    fit: QuickFit
    budget: Budget

    def fits(self, steps: Steps, more_modes: int = 0) -> bool:
        """Whether the stated modes, or so many more, explain these steps far better."""
        data = self.data
        return self.budget.fits(steps, data.maps + more_modes, data.scale, self.fit.share)

    def consecutive_steps(self) -> Steps | None:
        """The first steps as they were logged; None if the record skips states between them."""
        data = self.data
        return None if data.stride > 1 else data.steps_at(np.arange(min(data.steps, ROWS)))


def likely_cause(data: Record, conflict: Conflict) -> str:
    """The first alternative model that fits; failing any, the noise that the best fit needs."""
    budget, unstated = Budget(), "noise that was not stated, or several more modes"
    if cause := swapped_axes(data, budget):  # first, since the stated axes may be too large to fit
        return cause
    if not 0 < data.maps * data.dimension <= MOST_PARAMETERS:
        return unstated
    steps = joined([data.some_steps(ROWS), conflict.steps])
    fit = quick_fit(steps, data.maps, data.scale, conflict.share)
    search = Search(data, steps, fit, budget)
    for alternative in ALTERNATIVES:
        if cause := alternative(search):
            return cause
    if fit.share >= HOPELESS:
        return unstated
    exact = (with_noise_times(one, 0) for one in data.all_steps())
    worst = max(conflict.noise, *(excesses(fit.matrices, one).max() for one in exact))
    return f"{unstated}. The best fit found needs noise={two_digits(1.5 * worst, up=True)}"


# The axes of an array.

AXES = ("trajectory", "step", "state")
MOST_ENTRIES = 2**22  # of an array whose axes are tried in other orders


def swapped_axes(data: Record, budget: Budget | None = None) -> str | None:
    """Another order of the axes of recorded trajectories, in which the modes fit."""
    if not isinstance(data, Trajectories) or data.stride > 1 or data.origin != "recorded":
        return None
    if len(data) * len(data.snapshots) * data.dimension > MOST_ENTRIES or is_explained(
        data, budget
    ):
        return None
    for order in list(permutations(range(3)))[1:]:
        try:
            other = Trajectories(data.states.transpose(order), data.modes, noise=radius(data.noise))
        except InputError:
            continue
        if is_explained(other, budget):
            names = ",".join(AXES[axis] for axis in np.argsort(order))
            return (
                f"the array's axes are swapped: it fits as {names}. Transpose it by {order}, or "
                "name the axes of its file with axes= (--axes)"
            )
    return None


def is_explained(data: Record, budget: Budget | None = None) -> bool:
    """Whether a quick fit of the stated modes explains some of the steps."""
    if not 0 < data.dimension * data.modes <= MOST_PARAMETERS or data.stride > 1:
        return False
    if isinstance(data, Trajectories) and flatness(data):
        return False  # states in a subspace would fit for that reason alone
    return (budget or Budget()).fits(data.some_steps(ROWS), data.modes, data.scale)


# Faults of a logger that make a log misfit: held rows, a delayed input, a wrapped angle.


DELAYS = (1, 2, 3, -1)  # rows: a short dead time, or an input that was logged after it acted
TURNS = {"2 pi": 2 * np.pi, "360": 360.0}


def _held_rows(search: Search) -> str | None:
    data, steps = search.data, search.consecutive_steps()
    if steps is None:
        return None
    held = (steps.x[:, : data.dimension] == steps.y).all(axis=1) & steps.y.any(axis=1)
    if not held.any():
        return None
    # The step out of a lost sample spans two, so it may have to go as well.
    for left_out in (held, held | np.roll(held, 1)):
        if search.fits(steps.pick(~left_out)):
            first = _end_of(data, steps, int(held.argmax()))
            return (
                f"{held.sum()} of {len(held)} rows repeat the states of the row before, first "
                f"at {first}, as when a logger is faster than the system or holds a lost sample. "
                "Keep one row for each step of the system, or start a new run after each lost "
                "sample"
            )
    return None


def _delayed_input(search: Search) -> str | None:
    data, steps = search.data, search.consecutive_steps()
    if steps is None:
        return None
    inputs = slice(data.dimension, steps.x.shape[1] - data.offset)
    for delay in DELAYS if steps.x[:, inputs].size else ():
        other = steps.pick(np.roll(np.arange(len(steps.x)), delay))
        in_run = (other.runs == steps.runs) & (other.times == steps.times - delay)
        x = steps.x.copy()
        x[:, inputs] = other.x[:, inputs]
        if search.fits(steps._replace(x=x).pick(in_run)):
            rows = "one row" if abs(delay) == 1 else f"{delay} rows"
            when = "later" if delay > 0 else "earlier"
            return (
                f"the input is delayed: it fits {rows} {when}. Move the input columns by that "
                f"much, as with shift({delay}) in pandas, so that each stands beside the state "
                "that it acts on"
            )
    return None


def _wrapped_angle(search: Search) -> str | None:
    data, steps = search.data, search.consecutive_steps()
    if steps is None:
        return None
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
            if search.fits(unwrapped):
                first = _end_of(data, steps, int(np.flatnonzero(wraps[:, chosen[0]])[0]))
                return (
                    f"the state {data.names[chosen[0]]!r} jumps by {spelled}, first at {first}, as "
                    "an angle that is wrapped. Unwrap it, as with numpy.unwrap"
                )
    return None


def _end_of(data: Record, steps: Steps, row: int) -> str:
    return data.where(int(steps.runs[row]), int(steps.times[row]) + 1)


# A missing term: an offset, or states that are not recorded.


MORE_LAGS = 3  # that are tried
BEYOND_NOISE = 8  # times the stated noise: stacked outputs excuse up to so much more


def _missing_term(search: Search) -> str | None:
    return missing_term(search.data, search.budget)


def missing_term(data: Record, budget: Budget) -> str | None:
    """The term with which the stated modes fit, and far better than they do without it."""
    if data.has_random_errors or not 0 < data.maps * data.dimension <= MOST_PARAMETERS:
        return None
    data = data.replace(allowance=Allowance(data.digits_misfit()))
    steps = data.some_steps(ROWS)
    matrices, sizes = quick_fit(steps, data.maps, data.scale).matrices, data.scale.sizes(steps)
    share, clear_share = (
        float((excesses(matrices, with_noise_times(steps, factor)) / sizes).max())
        for factor in (LENIENT, BEYOND_NOISE)
    )
    if share > EXACT and not data.offset and _offset_fits(data, steps, share, budget):
        return _needs_an_offset("certify them as a Log with" if data.random_starts else "pass")
    if data.random_starts or data.unfolding or (share if data.lags else clear_share) <= EXACT:
        return None
    # A search for hidden modes can fail, so the misfit must be proved before a state is blamed.
    return _more_states(data, share, budget) if model_conflict(data) else None


def _needs_an_offset(way: str) -> str:
    return f"{WITH_AN_OFFSET} fits. Subtract the equilibrium, or {way} {OFFSET_CALL}"


def _offset_fits(data: Record, steps: Steps, share: float, budget: Budget) -> bool:
    """The states are centred first: beside a large offset, a fit takes all motion for noise."""
    centre = np.median(steps.y, axis=0)
    states, inputs = steps.x[:, : data.dimension] - centre, steps.x[:, data.dimension :]
    if not (size := min(float(row_norms(states).max()), data.scale.length)):
        return False
    x = np.column_stack([states, inputs * size / data.scale.length, np.full(len(states), size)])
    centred, scale = steps._replace(x=x, y=steps.y - centre), data.scale._replace(length=size)
    return budget.fits(centred, data.maps, scale, share * data.scale.length / size)


def _more_states(log: Record, share: float, budget: Budget) -> str | None:
    """The fewest further lags under which the modes fit; or else the order of a hidden state."""
    unrecorded = (
        "some state is not recorded, as with positions that lack their speeds. Taken for outputs, "
        "the record fits with "
    )
    stated = log.lags or 1
    for lags in range(stated + 1, stated + MORE_LAGS + 1):
        other = under_lags(log, lags)
        if other is None:
            continue
        steps = other.some_steps(ROWS)
        if not budget.fits(steps, other.modes, other.scale, share) or is_refuted(other):
            continue
        if unexcited(other, steps, "") is None:
            if log.lags:
                return f"too few lags. The record fits with lags={lags}"
            return unrecorded + spelled_call("lags", lags)
        if log.lags:
            return no_lags_work(lags)
        break
    order = None if log.lags else higher_order(log, log.dimension)
    return None if order is None else unrecorded + spelled_call("order", order)


def under_lags(log: Record, lags: int) -> Record | None:
    """The same outputs under other lags, if the runs are long enough."""
    with suppress(InputError):
        return log.with_lags(lags) if isinstance(log, Log) else None
    return None


def no_lags_work(lags: int) -> str:
    """For outputs that leave a direction open under these lags, and misfit under fewer."""
    return (
        f"no number of lags works: with lags={lags} the stacked outputs and inputs depend on each "
        "other, and fewer do not fit. Leave out an output that the others imply, or drive the "
        "system with a richer input that does not follow the outputs"
    )


# The order of a hidden state.


MORE_ORDERS = 4  # that are tried


def other_order(outputs: Record) -> str | None:
    """For outputs that refute their order: an offset, or the next order, that explains them."""
    if not outputs.offset and order_fits(outputs.replace(offset=True), outputs.order):
        return _needs_an_offset("pass")
    fitting = higher_order(outputs, outputs.order)
    if fitting is None:
        return None
    return f"order={outputs.order} is too low. The record fits with order={fitting}"


def higher_order(outputs: Record, order: int) -> int | None:
    """The least one above `order` that explains the outputs."""
    orders = range(order + 1, order + MORE_ORDERS + 1)
    return next((higher for higher in orders if order_fits(outputs, higher)), None)


def order_fits(outputs: Record, order: int) -> bool:
    """Whether this order identifies the mode of every word, and leaves nothing unexplained."""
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
        np.linalg.matrix_rank(half, rtol=ROUNDING) < x.shape[1] for half in np.array_split(x, 2)
    ):
        return False
    centre, errors = refined_least_squares(steps.x, steps.y), evened_errors(log, steps)
    rounding = float(log.digits_misfit().at(log.scale.length))
    return not fit_no_mode(errors, centre[None], steps, LENIENT, rounding).any()


# A few steps that fit no mode, such as glitches and joints.


MOST_SHARE = 0.15  # of the steps: more are no strays, but a wrong model
SHOWN = 6
ALIKE = 0.1  # of their size: steps that all end so near one state restart a test, and are no mode
SPARE = 2  # steps beyond its regressors, with which a further mode is believed


def _stray_steps(search: Search) -> str | None:
    """What a few steps are, if the stated modes fit all the others."""
    data, scale = search.data, search.data.scale
    matrices = _usual_modes(data, search.steps)
    lenient = (with_noise_times(one, LENIENT) for one in data.all_steps())
    strays = joined(
        one.pick(excesses(matrices, one) > SMALL / 10 * scale.sizes(one)) for one in lenient
    )
    count, width = strays.x.shape
    if not 0 < count <= min(MOST_SHARE * data.steps, data.steps - (width + SPARE) * len(matrices)):
        return None
    hidden = without_labels(strays)
    if strays.labelled and (excesses(matrices, hidden) <= SMALL * scale.sizes(hidden)).all():
        places = places_of(data, strays.runs, strays.times)
        return (
            f"{count} steps fit another mode than their own, so some labels are wrong: at {places}"
        )
    repeats = np.ptp(strays.y, axis=0).max() <= ALIKE * np.abs(strays.y).max()
    if count >= width + SPARE and not repeats and quick_fit(hidden, 1, scale).share <= SMALL / 10:
        return _needs_modes(data.modes + 1)
    # One wrong state spoils the step into it and the steps out of it; a joint spoils only one.
    follows = (np.diff(strays.runs) == 0) & (np.diff(strays.times) == 1)
    firsts = ~np.append(False, follows)
    places = places_of(data, strays.runs[firsts], strays.times[firsts] + 1)
    if data.random_starts:
        return (
            f"all steps fit but {count}, at {places}. Repair them, or run those trajectories again"
        )
    if follows.any():
        return (
            f"all steps fit but {count}, as around a glitch, at {places}. Repair those rows, or "
            "take them out and start a new run after each"
        )
    return (
        f"all steps fit but {count}, as at the joints of runs that were pasted end to end, or at "
        f"gaps. Start a new run at {places}"
    )


def _usual_modes(data: Record, steps: Steps) -> Array:
    """A fit that strays do not spoil: it has a matrix to spare for them, which is then dropped."""
    hidden = without_labels(steps)
    groups = [(hidden, data.maps)]
    if steps.labelled:
        groups = [(hidden.pick(steps.labels == label), 1) for label in range(len(data.mode_names))]
    found = []
    for own, count in groups:
        if not len(own.x):
            found.append(np.zeros((1, data.dimension, steps.x.shape[1])))
            continue
        matrices = quick_fit(own, count + 1, data.scale).matrices
        limits = SMALL / 10 * data.scale.sizes(own) + own.x_noise + own.y_noise
        explained = [np.count_nonzero(excesses(one[None], own) <= limits) for one in matrices]
        found.append(matrices[np.argsort(explained)[::-1][:count]])
    return np.concatenate(found)


def places_of(data: Record, runs: Array, times: Array) -> str:
    """The places of the first few of these states, for a message."""
    shown = [
        data.where(run, time)
        for run, time in zip(runs[:SHOWN].tolist(), times[:SHOWN].tolist(), strict=True)
    ]
    return "; ".join(shown) + f"; and {len(runs) - SHOWN} more" * (len(runs) > SHOWN)


# The stated model on fewer steps or without its labels, a further mode, and a nonlinearity.


def _stated_model(search: Search) -> str | None:
    if search.fit.share > EXACT:
        return None
    return "an unlucky draw, or a mode that is rarer than stated. The number of modes does fit"


def _first_steps_alone(search: Search) -> str | None:
    is_first = search.steps.times == 0
    if is_first.all() or not search.fits(search.steps.pick(is_first)):
        return None
    return (
        "only later steps misfit, as when a state is not recorded or the system drifts. Record "
        "every state"
    )


def _hidden_modes(search: Search) -> str | None:
    if not (search.steps.labelled and search.fits(without_labels(search.steps))):
        return None
    return (
        "the modes fit without their labels, so some labels are wrong. The label beside a state "
        "must be the mode that acts on it"
    )


def _one_more_mode(search: Search) -> str | None:
    if not search.fits(without_labels(search.steps), more_modes=1):
        return None
    return _needs_modes(search.data.maps + 1)


def _needs_modes(modes: int) -> str:
    return f"{WITH_ONE_MORE_MODE} fits. Try {spelled_call('modes', modes)}"


def _saturation(search: Search) -> str | None:
    data = search.data
    if not _grows_with_amplitude(search.steps, data.maps, data.scale, search.fit.matrices):
        return None
    return "the misfit grows with amplitude, as under saturation. Keep the states smaller"


def _grows_with_amplitude(steps: Steps, modes: int, scale: Scale, matrices: Array) -> bool:
    """Whether small steps fit far better than large ones, or cubic terms halve the misfit."""
    lengths = row_norms(steps.x)
    moving = np.flatnonzero(lengths > 1e-3 * scale.length)
    steps, lengths = steps.pick(moving), lengths[moving]
    if len(moving) < 12 * modes * steps.x.shape[1]:
        return False
    small, *_, large = np.array_split(np.argsort(lengths), 3)
    gentle = quick_fit(steps.pick(small), modes, scale).matrices
    relative = residuals(gentle, steps.x, steps.y).min(axis=0) / lengths
    if np.quantile(relative[large], 0.8) > max(5 * np.quantile(relative[small], 0.8), SMALL):
        return True
    misses = residuals(matrices, steps.x, steps.y)
    owners, left = misses.argmin(axis=0), 0.0
    for mode in np.unique(owners):
        x, y = (part[owners == mode] / scale.length for part in (steps.x, steps.y))
        images = x @ matrices[mode].T
        terms = np.hstack([x, x**3, images**3, images * row_norms(x)[:, None] ** 2])
        spare = len(x) - terms.shape[1]
        if spare < len(x) / 2:
            return False
        left += ((y - terms @ least_squares(terms, y).T) ** 2).sum() * len(x) / spare
    return bool(left < ((misses.min(axis=0) / scale.length) ** 2).sum() / 3)


# The first that fits is named, so a fault with a specific repair comes before a more general model
# that would absorb it. Stray steps and saturation take a fixed number of fits, outside the budget.
ALTERNATIVES: tuple[Callable[[Search], str | None], ...] = (
    _stated_model,
    _held_rows,
    _delayed_input,
    _wrapped_angle,
    _missing_term,
    _stray_steps,
    _first_steps_alone,
    _hidden_modes,
    _one_more_mode,
    _saturation,
)
