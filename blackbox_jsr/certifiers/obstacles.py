"""Says what a log lacks, when it gives no upper end. None of this enters a bound."""

import numpy as np

from .._arrays import Array, row_norms
from ..bounds.regions import Frame
from ..claims.certain import MOST_LIFTED
from ..claims.labelling import Labelling
from ..data.log import Log
from ..data.steps import Record, Steps
from ..templates.monomials import lift_size

FEWER_LAGS = ". Too many lags have this effect too, so try fewer"
EXCITE = "Start more runs from other states, or drive the system with an input"


def obstacle(
    data: Record,
    frame: Frame,
    labelling: Labelling,
    steps: Steps,
    centres: Array,
    lacking: list[int],
) -> str:
    """The first thing that is missing. `lacking` lists the centres that have no region."""
    steps = steps.pick(row_norms(steps.x) > 1e-280)
    width, count = steps.x.shape[1], labelling.modes
    if len(steps.x) < width:
        return f"too few rows: {len(steps.x)} steps move, and each mode needs at least {width}"
    if found := _unexcited(data, steps, ""):
        return found
    if labelling.codes is not None:
        return _of_labels(data, labelling, steps, lacking)
    if (size := lift_size(width, count)) > MOST_LIFTED and len(centres) > 1:
        return (
            f"the lifted size is too large: {count} hidden modes with {width} states and inputs "
            f"need {size if size < 10**9 else 'over 1e9'} monomials, and the limit is "
            f"{MOST_LIFTED}. Label the modes: labels have no such limit"
        )
    misses = np.array([row_norms(frame.residuals(centre, steps)) for centre in centres])
    owners, least = misses.argmin(axis=0), misses.min(axis=0)
    allowed = 3 * np.max([frame.errors(centre, steps, 1e-9) for centre in centres], axis=0)
    if strays := np.count_nonzero(least > allowed):
        return (
            f"the fit of the modes failed: {strays} of {len(least)} steps fit none of them. Record "
            "more steps, check modes and noise, or label the modes"
        )
    if len(centres) < count:
        hidden = "too much noise to tell them apart, or " * (not frame.exact)
        return (
            f"a mode was never seen: {len(centres)} of the {count} modes explain the log. There is "
            f"{hidden}no sign of the others. Lower modes if there are no more, or state "
            "min_mode_probability to rule out unseen ones"
        )
    fewest = min(lacking, key=lambda place: np.count_nonzero(owners == place), default=0)
    needed = lift_size(width, max(1, len(lacking)))
    if (most := max(np.count_nonzero(owners == place) for place in lacking or [0])) < needed:
        return (
            f"too few rows for a mode: telling {max(1, len(lacking))} hidden modes apart takes "
            f"about {needed} steps of one of them, and there are at most {most}. Record more, or "
            "label the modes"
        )
    if found := _unexcited(data, steps.pick(owners == fewest), " under one of the modes"):
        return found
    if frame.exact and not frame.misfit:
        return _on_hyperplanes(data)
    return (
        "too much noise to tell the hidden modes apart. Record larger states, lower the noise, or "
        "label the modes"
    ) + FEWER_LAGS * bool(isinstance(data, Log) and data.lags > 1)


def _of_labels(data: Record, labelling: Labelling, steps: Steps, lacking: list[int]) -> str:
    if len(labelling.names) < labelling.modes or (labelling.rules is not None and not lacking):
        return (
            f"a mode was never seen: the labels name {len(labelling.names)} of the "
            f"{labelling.modes} modes. Record the others, or leave them out of modes and the graph"
        )
    for place in lacking:
        own, name = steps.pick(steps.labels == place), labelling.names[place]
        if len(own.x) < steps.x.shape[1]:
            return (
                f"too few rows for the mode {name!r}: it has {len(own.x)} steps that move, and "
                f"needs at least {steps.x.shape[1]}. Record more of it"
            )
        if found := _unexcited(data, own, f" under the mode {name!r}"):
            return found
    name = labelling.names[lacking[0] if lacking else 0]
    return (
        f"too much noise for the mode {name!r}: in some direction its states are no larger than "
        f"the noise. {EXCITE}"
    )


def _unexcited(data: Record, steps: Steps, where: str) -> str | None:
    n = data.dimension
    sizes = np.abs(steps.x).max(axis=0, initial=0)
    scaled = steps.x / np.where(sizes > 0, sizes, 1.0)
    scaled = scaled[row_norms(scaled) > 0]
    scaled /= row_norms(scaled)[:, None]
    if (rank := np.linalg.matrix_rank(scaled[:, :n], 1e-10) if len(scaled) else 0) < n:
        if isinstance(data, Log) and data.lags > 1:
            return _too_many_lags(data)
        return f"a direction is never excited{where}: the states span {rank} of {n}. {EXCITE}"
    states, inputs = steps.x[:, :n], steps.x[:, n:][:, sizes[n:] > 0]
    if not inputs.size or len(states) <= len(sizes):
        return None
    gain = np.linalg.lstsq(states, inputs)[0]
    own = inputs - states @ gain
    floor = 1e-9 * np.linalg.norm(inputs) + np.linalg.norm(gain, 2) * np.linalg.norm(steps.blur)
    if np.linalg.svd(own, compute_uv=False)[-1] > floor:
        return None
    if isinstance(data, Log) and data.lags > 1:
        return _too_many_lags(data) + ", unless the input is too plain or follows the output"
    return (
        f"the inputs follow the state or each other{where}, so their effect cannot be told from "
        "the state's. Add an independent signal to each, or leave them out to certify the closed "
        "loop"
    )


def _on_hyperplanes(data: Record) -> str:
    if isinstance(data, Log) and data.lags > 1:
        return _too_many_lags(data)
    return (
        "a direction is never excited well enough: the states stay on a few hyperplanes, as after "
        f"a singular mode, and another system could give the same log. {EXCITE}, or label the modes"
    )


def _too_many_lags(log: Log) -> str:
    return (
        f"too many lags: with lags={log.lags} the stacked outputs depend on each other, so the log "
        f"leaves a direction open. Try fewer, as in lags={log.lags - 1}"
    )
