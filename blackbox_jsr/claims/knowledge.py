"""What regions prove of the modes, and of how a graph may name them."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..bounds.modes.step_errors import StepErrors
from ..data.steps import Steps
from ..region import Region
from .labelling import Labelling

MOST_WALKED = 20_000  # steps that must be a walk; more could only rule out more namings


class Knowledge(NamedTuple):
    """What a claim proves of the modes, in step units."""

    labelling: Labelling
    errors: StepErrors  # in the scaling that the regions share
    regions: list[Region | None]  # one for each centre
    holding: bool  # each region holds a true mode
    complete: bool  # each true mode is in a region

    def excesses(self, steps: Steps) -> Array:
        """For each region and step, how far it is ruled out; −inf where there is no region."""
        nothing = np.full(len(steps.x), -math.inf)
        return np.array(
            [self.errors.excess(one, steps) if one else nothing for one in self.regions]
        )

    def namings(self) -> list[tuple[int, ...]]:
        """The orders of the regions that may be the graph's. Empty if they cannot be listed."""
        log, switching, naming = self.labelling
        if switching is None or naming is not None:
            return [naming or tuple(range(len(self.regions)))]
        if not (self.complete and self.holding):
            return []
        if log.mode_codes is not None:
            return self.labelling.namings(self.labelling.labelled_runs())
        steps = self.errors.log.steps_at(np.arange(min(log.steps, MOST_WALKED)))
        possible = ~(self.excesses(steps) > 0) | self.errors.log.has_random_errors
        possible[:, ~possible.any(axis=0)] = True  # the tests of the model deal with such a step
        kinds, kind_of_step = np.unique(possible, axis=1, return_inverse=True)
        modes = [tuple(np.flatnonzero(kind).tolist()) for kind in kinds.T]
        runs = np.split(kind_of_step.ravel(), log.first_steps[1 : steps.runs[-1] + 1])
        return self.labelling.namings([[modes[kind] for kind in run.tolist()] for run in runs])
