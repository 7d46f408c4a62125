"""The one call that most users need."""

import inspect
from collections.abc import Mapping
from typing import Any

from .bounds.mode_bound import ModeBound
from .bounds.sampled.base import ConfidenceBound
from .certificates.certificate import Certificate
from .certifiers.base import Certifier
from .common.arrays import Seed
from .data.log import Log
from .data.trajectories import Trajectories
from .engine.solvers import SolverChoice
from .errors import InputError
from .estimators.base import ModeEstimator
from .graphs.markov import Markov
from .graphs.switching import Switching
from .registry import lookup, resolve
from .sampling.base import Sampler
from .templates.base import LyapunovTemplate
from .templates.path_complete import PathComplete


def certify(
    source: Trajectories | Log | Sampler,
    *,
    switching: Switching | Markov | None = None,
    template: LyapunovTemplate | str | None = None,
    bound: ConfidenceBound | ModeBound | str | None = None,
    estimator: ModeEstimator | str | None = None,
    certifier: Certifier | str | None = None,
    confidence: float | None = None,
    samples: int | None = None,
    length: int | None = None,
    rng: Seed = None,
    solver: SolverChoice = "auto",
    solver_options: Mapping[str, Any] | None = None,
) -> Certificate:
    """Bound the joint spectral radius of a black box, or under `Markov` its mean-square rate.

    Parameters
    ----------
    source
        Trajectories from random states, a log of any runs, or a sampler.
    switching
        The sequences of modes that can occur; None allows all. Or a `Markov` chain: the
        bracket is then on the mean-square rate.
    template, bound
        Instances or registered names. Either one alone selects the scenario certifier, where
        the other defaults to `Quadratic()` or `Holdout()`. A template for a log or a graph, and
        `PathComplete`, go to the default instead. A `ModeBound` selects the log certifier.
    estimator
        An instance or a registered name: what fits the modes, for the methods that fit any.
    certifier
        An instance or a registered name. With no method named at all, it is `"auto"`.
    confidence
        The least probability that the bracket is right. The default is 0.95, or what the
        `beta` and `beta1` of `Sensitivity` imply. A certificate that spends no risk has 1.
    samples
        How many trajectories a sampler may run. For recorded data, the size of a random subset.
    length
        Steps in each trajectory of a sampler. The default is 1.
    rng
        A seed or a generator. For recorded data the default is 0, and the data is mixed in.
        Trying seeds until the verdict pleases voids the confidence.
    solver
        `"auto"` is MOSEK if it has a licence and otherwise Clarabel, with CVXOPT as the retry.
        A solver that is named is the only one used.
    solver_options
        For a named solver: Clarabel's settings, or PICOS options for any other.

    References
    ----------
    Anne Rubbens, Zheming Wang, Raphaël M. Jungers, "Data-driven stability analysis of switched
    linear systems with Sum of Squares guarantees", 2021, arXiv:2105.00112.

    Examples
    --------
    >>> box = bj.MatrixSampler([[[0.8, 0.5], [0, 0.3]], [[-0.4, 0.3], [0, 0.7]]])
    >>> certificate = bj.certify(box, samples=40, rng=0)
    >>> print(certificate.verdict, round(certificate.lower, 3), round(certificate.upper, 3))
    stable 0.8 0.8
    """
    rules = {} if switching is None else {"switching": switching}
    by_modes = isinstance(source, Log) or switching is not None
    return choose_certifier(certifier, template, bound, estimator, by_modes=by_modes).certify(
        source,
        **rules,
        confidence=confidence,
        samples=samples,
        length=length,
        rng=rng,
        solver=solver,
        solver_options=solver_options,
    )


def choose_certifier(
    certifier: Certifier | str | None,
    template: LyapunovTemplate | str | None,
    bound: ConfidenceBound | ModeBound | str | None,
    estimator: ModeEstimator | str | None,
    *,
    by_modes: bool = False,
) -> Certifier:
    """The one that the arguments of `certify` select. `by_modes`: only fitted modes will do."""
    parts: dict[str, Any] = {
        kind: resolve(kind, part)
        for kind, part in (("template", template), ("bound", bound), ("estimator", estimator))
        if part is not None
    }
    if certifier is None:
        by_modes |= isinstance(parts.get("template"), PathComplete)
        by_default = bound is None and (by_modes or template is None or estimator is not None)
        certifier = "auto" if by_default else "scenario"
        if isinstance(parts.get("bound"), ModeBound):
            certifier = "log"
    if isinstance(certifier, str):
        takes = inspect.signature(
            lookup("certifier", certifier.partition(":")[0].strip())
        ).parameters
        for kind in parts.keys() - takes.keys():
            raise InputError(
                f"The certifier {certifier!r} takes no {kind}. Leave one of the two out."
            )
    elif parts:
        raise InputError(
            f"Give the {' and '.join(parts)} to the certifier's constructor, or name the certifier."
        )
    chosen: Certifier = resolve("certifier", certifier, **parts)
    return chosen
