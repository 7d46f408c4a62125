"""The public entry to estimates."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from .. import _checks
from .._arrays import Seed, residuals
from ..claims.labelling import Labelling, labelling_of
from ..claims.transitions import Transitions
from ..data.log import Log
from ..data.rows import Rows
from ..diagnostics.markov import notes_on_odds, refutation_of_odds
from ..engine.solvers import SolverChoice, Solvers
from ..errors import InputError
from ..estimators.base import ModeEstimator, as_optional_estimator
from ..estimators.least_squares import LeastSquares
from ..graphs.markov import JSR, MEAN_SQUARE, Markov, graph_or_odds
from ..graphs.switching import Switching
from ..registry import short_name
from ..whitebox.family import check_template
from .choice import Choice, Chooser
from .interval import Rating
from .notes import notes_on
from .result import Estimate


def estimate(
    log: Log,
    *,
    switching: Switching | Markov | None = None,
    estimator: ModeEstimator | str | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    solver: SolverChoice = "auto",
    solver_options: Mapping[str, Any] | None = None,
) -> Estimate:
    """The best answer that a log gives where a proof is out of reach. It needs no noise level.

    Parameters
    ----------
    log
        Any log. What it states of the size of its errors is not used.
    estimator
        An instance or a registered name. None picks one by testing the residuals.
    confidence
        The level that the interval aims at. It is approximate.
    rng
        A seed or a generator, for the resampling and the search for hidden modes. The default is 0.
    switching, solver, solver_options
        As for `certify`.

    References
    ----------
    The page "A log from a real rig" of the manual.

    Examples
    --------
    >>> rng, x = np.random.default_rng(0), [0.0]
    >>> for push in (u := rng.standard_normal(2000)):
    ...     x.append(0.9 * x[-1] + push)
    >>> guess = bj.estimate(bj.Log(x + 0.5 * rng.standard_normal(2001), modes=1, inputs=u))
    >>> print(guess.verdict, guess.estimator, round(guess.rate, 2))
    probably stable instruments 0.9
    """
    if not isinstance(log, Log):
        raise InputError(
            f"estimate takes a Log, not {type(log).__name__}. Read a file with load_log, or wrap "
            "states in Log(states, modes=...)."
        )
    if log.order:
        raise InputError(
            "estimate has no method for order=. With one mode, lags='auto' (--lags auto) does the "
            "same job. With several it fits an ARX model, which is then only an approximation."
        )
    check_template(None, log.dimension, "estimate")
    level = _checks.probability(confidence, "confidence")
    source = _checks.generator(0 if rng is None else rng)
    graph, markov = graph_or_odds(switching)
    labelling, transitions = labelling_of(log, graph), Transitions.of(markov) if markov else None
    if transitions:
        transitions.among_labels(labelling.log)  # refuses odds that do not suit the log
    rating = Rating(labelling, level, Solvers(solver, solver_options), source, transitions)
    chooser = Chooser(labelling.fitted_modes, as_optional_estimator(estimator), rating, source)
    rows = _labelled_rows(labelling)
    if log.auto_lags:
        choice = chooser.for_free_lags(rows)
    else:
        choice = chooser.for_stated_lags(rows) if log.lags else chooser.for_states(rows)
    best, covered = choice.best, [choice.best, *choice.rivals]
    order = list(best.namings[0]) if best.namings else slice(None)
    low, high = min(one.low for one in covered), max(one.high for one in covered)
    notes = notes_on(choice, low, high, labelling)
    if why := refutation_of_odds(transitions, labelling.log):
        low, high, notes = 0.0, math.inf, [f"There is no interval: {why}.", *notes]
    elif transitions:
        notes += notes_on_odds(transitions, labelling.log)
    return Estimate(
        quantity=MEAN_SQUARE if markov else JSR,
        switching=switching,
        rate=best.rate,
        low=low,
        high=high,
        confidence=level,
        dt=log.dt,
        modes=best.fit.matrices[order],
        estimator=short_name(best.fit.estimator),
        lags=best.fit.rows.lags if log.lags else 0,
        method=_method(choice, log),
        notes=tuple(notes),
        names=log.names[: best.fit.rows.outputs.shape[1]],
        rated=best,
    )


def _labelled_rows(labelling: Labelling) -> Rows:
    """A step whose nodes leave its mode open goes to the mode that explains it best."""
    rows = labelling.log.rows()
    if rows.labels is None or rows.labels.min() >= 0:
        return rows
    nearest = residuals(LeastSquares().fit(rows, labelling.fitted_modes), rows.x, rows.y).argmin(0)
    return attrs.evolve(rows, labels=np.where(rows.labels < 0, nearest, rows.labels))


def _method(choice: Choice, log: Log) -> str:
    fit = choice.best.fit
    name, count = short_name(fit.estimator), len(fit.modes)
    text = f"{count} mode{'s' * (count > 1)} fitted to {len(fit.rows)} steps by {name}"
    text += f", with lags={fit.rows.lags}" * bool(log.lags)
    return f"{text}: {choice.why}" if choice.why else text
