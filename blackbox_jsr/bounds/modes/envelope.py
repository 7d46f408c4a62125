"""Random errors as bounded ones: with high probability, none of them is far out."""

import math

import attrs
import numpy as np

from ..._arrays import Array
from ..._parts import built_in, changed
from ...data.noise import Noise
from ...data.record import Record
from ...errors import InputError
from ...region import Region
from ...registry import register
from . import hidden, labelled
from .base import ModeBound

FAR = 5.0  # standard deviations, which about one error in two million exceeds


def largest_energy(count: int, risk: float) -> float:
    """What the squares of `count` errors with `σ = 1` sum to at most, except with `risk`.

    Chernoff's bound is the root of `x = count·(1 + log(x/count)) + 2·log(1/risk)`. The first guess
    is above it, and so is each iterate.

    References
    ----------
    Hsu, Kakade, Zhang, Electron. Commun. Probab. 17, 2012.
    """
    level = -math.log(risk)
    energy = count + 2 * math.sqrt(count * level) + 2 * level
    for _ in range(8):
        energy = count * (1 + math.log(energy / count)) + 2 * level
    return energy


def enveloped(log: Record, risk: float) -> Record:
    """The log with bounded errors in place of its random ones, except with `risk`."""
    if not log.has_random_errors:
        return log
    # The noise has had a say in which outputs are stacked, so all of them count.
    whole = log.unfolding.outputs if log.unfolding else log
    sensed = bool(log.noise_std) * (whole.steps + len(whole) * whole.stack.lags)
    count = sensed + bool(log.disturbance_std) * whole.steps
    return log.replace(envelope=math.sqrt(largest_energy(whole.stack.outputs, risk / count)))


def largest_noise(log: Record) -> Noise:
    """About how far a recorded state is off at most: for diagnostics, not for proofs."""
    if not log.noise_std:
        return log.noise
    return tuple(
        np.broadcast_to(np.add(log.noise, FAR * np.array(log.noise_std)), log.dimension).tolist()
    )


@register("envelope")
@built_in
class EnvelopeBound(ModeBound):
    """For random errors, by a bound on them all: for hidden modes, short runs and few large states.

    It then argues as the certain bounds do, so its error does not fall with more steps.

    References
    ----------
    The proofs page of the manual, under "Random errors".
    """

    handles_rounding = needs_only_excitation = True
    title = "by a bound on all the errors"

    with_labels: labelled.Evidence | None = attrs.field(default=None, kw_only=True, repr=False)
    without_labels: hidden.Evidence | None = attrs.field(default=None, kw_only=True, repr=False)

    def check(self, log: Record) -> None:
        """It needs errors that are random."""
        if not log.has_random_errors:
            raise InputError("The envelope needs noise_std or disturbance_std.")

    def search(
        self, log: Record, centres: Array, risk: float, seen: Array, unseen: Array
    ) -> tuple[ModeBound, Array]:
        """That of the certain bound."""
        found, centres = self._certain(log).search(enveloped(log, risk), centres, 0.0, seen, unseen)
        name = "without_labels" if log.mode_codes is None else "with_labels"
        return changed(self, **{name: vars(found)["evidence"]}), centres

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """Those of the certain bound."""
        return self._certain(log).regions(enveloped(log, risk), centres, 0.0)

    def assumed_errors(self, log: Record, risk: float) -> Record:
        """The envelope."""
        return enveloped(log, risk) if risk > 0 else log

    @property
    def summed_modes(self) -> frozenset[int]:
        """Those of the labelled bound."""
        return labelled.LabelledBound(evidence=self.with_labels).summed_modes

    def _certain(self, log: Record) -> hidden.HiddenBound | labelled.LabelledBound:
        if log.mode_codes is None:
            return hidden.HiddenBound(evidence=self.without_labels)
        return labelled.LabelledBound(evidence=self.with_labels)
