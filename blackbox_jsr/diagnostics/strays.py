"""A few steps that fit no mode, such as glitches and joints; and modes made of those."""

import numpy as np

from ..common.arrays import AT_REST, Array, row_norms
from ..common.reason import Reason
from ..data.record import Record
from ..data.rows import Steps, joined
from ..proof.claims.regions import ModeRegions
from . import reasons
from .conflicts import SMALL
from .misfit import excesses, quick_fit

MOST_SHARE = 0.15  # of the steps: more are no strays, but a wrong model
SHOWN = 6
ALIKE = 0.1  # of their size: steps that all end so near one state restart a test, and are no mode
SPARE = 2  # steps beyond its regressors, with which a further mode is believed


def stray_steps(data: Record, steps: Steps) -> Reason | None:
    """What a few steps are, if the stated modes fit all the others."""
    matrices, scale = _usual_modes(data, steps), data.scale
    lenient = (
        one._replace(x_noise=2 * one.x_noise, y_noise=2 * one.y_noise) for one in data.all_steps()
    )
    strays = joined(
        one.pick(excesses(matrices, one) > SMALL / 10 * scale.sizes(one)) for one in lenient
    )
    count, width = strays.x.shape
    if not 0 < count <= min(MOST_SHARE * data.steps, data.steps - (width + SPARE) * len(matrices)):
        return None
    hidden = strays._replace(labels=np.full(count, -1))
    if strays.labelled and (excesses(matrices, hidden) <= SMALL * scale.sizes(hidden)).all():
        return reasons.MislabelledSteps(count, _places(data, strays.runs, strays.times))
    repeats = np.ptp(strays.y, axis=0).max() <= ALIKE * np.abs(strays.y).max()
    if count >= width + SPARE and not repeats and quick_fit(hidden, 1, scale).share <= SMALL / 10:
        return reasons.OneMoreMode(data.modes + 1)
    # One wrong state spoils the step into it and the steps out of it; a joint spoils only one.
    follows = (np.diff(strays.runs) == 0) & (np.diff(strays.times) == 1)
    firsts = ~np.append(False, follows)
    places = _places(data, strays.runs[firsts], strays.times[firsts] + 1)
    if data.random_starts:
        return reasons.StraySteps(count, places)
    return reasons.Glitches(count, places) if follows.any() else reasons.Joints(count, places)


def modes_without_spare_steps(known: ModeRegions) -> list[Reason]:
    """Those that any numbers would fit, since no step beyond their regressors is theirs alone."""
    log, placed = known.labelling.log, [mode for mode, region in enumerate(known.regions) if region]
    own: dict[int, list[Steps]] = {mode: [] for mode in placed if known.holding}
    for steps in log.all_steps():
        possible = (
            ~(known.excesses(steps) > 0) & np.isin(range(len(known.regions)), placed)[:, None]
        )
        for mode in list(own):
            alone = np.where(
                steps.labels < 0, possible[mode] & (possible.sum(axis=0) == 1), steps.labels == mode
            )
            own[mode].append(steps.pick(alone & (row_norms(steps.x) > AT_REST)))
            found = joined(own[mode])
            if len(np.unique(found.x, axis=0)) > np.count_nonzero(found.x.any(axis=0)):
                del own[mode]
        if not own:
            break
    lone = {mode: joined(parts) for mode, parts in own.items()}
    return [
        reasons.NoSpareStep(
            log.mode_names[mode] if log.mode_names else mode,
            len(steps.x),
            _places(log, steps.runs, steps.times + 1),
        )
        for mode, steps in lone.items()
        if len(steps.x)
    ]


def _usual_modes(data: Record, steps: Steps) -> Array:
    """A fit that strays do not spoil: it has a matrix to spare for them, which is then dropped."""
    hidden = steps._replace(labels=np.full(len(steps.x), -1))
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


def _places(data: Record, runs: Array, times: Array) -> str:
    shown = [
        data.where(run, time)
        for run, time in zip(runs[:SHOWN].tolist(), times[:SHOWN].tolist(), strict=True)
    ]
    return "; ".join(shown) + f"; and {len(runs) - SHOWN} more" * (len(runs) > SHOWN)
