"""The numbers behind the figure of an estimate."""

from collections.abc import Sequence

import numpy as np

from .._checks import Label
from ..data.log import Log
from ..plotting import FitChecks
from .interval import Rated
from .poles import cycle_in_words, poles_along
from .validation import HORIZON, Validation

PLOTTED_LAGS = 30


def checks_of(
    rated: Rated, log: Log, labels: Sequence[Label], validation: Validation | None
) -> FitChecks:
    """With one row for each step of the log. The runs follow each other."""
    fit, measured = rated.fit, log.rows().outputs
    predicted, modes = np.full(measured.shape, np.nan), np.full(len(measured), np.nan)
    if validation:
        predicted[validation.numbers] = validation.forecasts
    modes[fit.signals.numbers] = fit.shares.argmax(axis=0)
    unit, cycle = log.columns.time_unit, cycle_in_words([labels[mode] for mode in rated.cycles[0]])
    return FitChecks(
        times=(np.arange(len(measured)) + (log.lags or 1)) * (log.dt or 1),
        time_label="step" if log.dt is None else "time" + f" ({unit})" * bool(unit),
        run_starts=log.first_steps[1:-1],
        names=log.names[: measured.shape[1]],
        measured=measured,
        predicted=predicted,
        horizon=HORIZON,
        percents=validation.percents[HORIZON] if validation else (),
        modes=modes,
        mode_names=list(map(str, labels)),
        are_hidden=fit.rows.labels is None,
        autocorrelation=fit.residuals.autocorrelation(PLOTTED_LAGS),
        poles=np.linalg.eigvals(fit.matrices),
        deciding=np.hstack([poles_along(fit.matrices, cycle) for cycle in rated.cycles]),
        scatter=np.hstack([poles_along(rated.draws, cycle) for cycle in rated.cycles]),
        cycle=cycle if len(rated.cycles) == 1 and len(labels) > 1 else "",
    )
