"""The abstract certifier."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from .. import _checks
from .._arrays import Seed
from ..certificates.certificate import Certificate
from ..claims.base import Claim
from ..data.log import Log
from ..data.trajectories import Trajectories
from ..engine.solvers import SolverChoice, Solvers
from ..errors import InputError
from ..experiment.assembly import assemble
from ..experiment.experiment import Experiment
from ..graphs.markov import Markov
from ..graphs.switching import Switching
from ..registry import resolve, short_name
from ..sampling.base import Sampler
from ..templates.base import LyapunovTemplate


class Certifier(ABC):
    """Decides which samples go where, and how the risk is spent.

    A subclass fills `gather`, from the steps of an `Experiment` or by calling that of other
    certifiers with shares of the risk.

    Attributes
    ----------
    takes_logs
        With False, the command line reads every file as trajectories.
    """

    _kind: ClassVar[str] = "certifier"

    takes_logs: ClassVar[bool] = True

    def certify(
        self,
        source: Trajectories | Log | Sampler,
        *,
        switching: Switching | Markov | None = None,
        confidence: float | None = None,
        samples: int | None = None,
        length: int | None = None,
        rng: Seed = None,
        solver: SolverChoice = "auto",
        solver_options: Mapping[str, Any] | None = None,
    ) -> Certificate:
        """Bound the JSR. The arguments are those of `blackbox_jsr.certify`."""
        level = _checks.probability(
            self._confidence if confidence is None else confidence,
            "confidence",
            allow_one=isinstance(source, Log),
        )
        if level == 1 and switching == Markov("observed"):
            raise InputError("Observed odds need a confidence below 1. Or state the odds.")
        solvers = Solvers(solver, solver_options)
        experiment = Experiment(source, samples, length, rng, solvers, switching)
        self._check(experiment, 1 - level)
        self._check_record(experiment)
        claims = list(self.gather(experiment, 1 - level))
        if not claims or not all(isinstance(claim, Claim) for claim in claims):
            raise InputError(
                f"{type(self).__name__}.gather must return a list of at least one claim, as "
                "experiment.judge and the gather of other certifiers give."
            )
        return assemble(self._name, experiment, claims, level)

    @abstractmethod
    def gather(self, experiment: Experiment, risk: float) -> Sequence[Claim]:
        """Hook: claims whose risks add up to at most `risk`. The certificate intersects them. The
        claims are opaque: pass them on.
        """

    @property
    def _name(self) -> str:
        return short_name(self)

    @property
    def _confidence(self) -> float:
        return 0.95

    def _check(self, experiment: Experiment, risk: float) -> None:
        """Refuse what cannot work, before a sample is paid for."""
        return None

    def _check_record(self, experiment: Experiment) -> None:
        """Refuse recorded data that breaks the sampling assumptions."""
        if experiment.samples_freely:  # otherwise, asking for samples is refused
            experiment.check_record()


def as_template(value: LyapunovTemplate | str) -> LyapunovTemplate:
    """A template, from an instance or a name."""
    template: LyapunovTemplate = resolve("template", value)
    return template


def as_optional_template(value: LyapunovTemplate | str | None) -> LyapunovTemplate | None:
    """The same, where None leaves the choice to the certifier."""
    return None if value is None else as_template(value)
