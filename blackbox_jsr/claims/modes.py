"""What the claims about logs share: regions for the modes, and the white-box proofs on them."""

import math
from abc import abstractmethod
from itertools import islice, permutations
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from .._arrays import Array, residuals
from .._checks import Label
from ..bounds.regions import Frame, Region
from ..data import assumptions
from ..data.assumptions import Premises
from ..data.log import Log
from ..data.steps import CHUNK, Record, Scale, Steps, steps_at
from ..errors import InputError
from ..graphs.graph import Graph
from ..graphs.switching import Switching
from ..graphs.walks import distinct, first_break, namings
from ..templates.function import LyapunovFunction
from ..whitebox.errors import Errors
from ..whitebox.proof import Checked, LowerProof, UpperProof
from .base import Claim, Finding, root
from .labelling import Labelling, labelled_runs, labelling_of
from .refutation import Conflict, claim_conflict

MOST_NAMINGS, MOST_LISTED = 24, 720  # that differ in what they allow; and in all
MOST_WALKED = 20_000  # steps that must be a walk; more could only rule out more namings


class Knowledge(NamedTuple):
    """What a claim proves of the modes."""

    frame: Frame
    labelling: Labelling
    regions: list[Region | None]  # one for each centre
    own: bool  # each region holds a true mode
    complete: bool  # each true mode is in a region


@attrs.frozen(eq=False)
class Proofs:
    """Of both ends, for the centres in the order `names`: that of any graph's modes."""

    names: Array
    upper: UpperProof | None = None
    lower: LowerProof | None = None


@attrs.frozen(eq=False, kw_only=True)
class ModesClaim(Claim):
    """Regions around `centres`, with residuals measured in the coordinates `left`.

    With a `gain`, the bounds are for the loop that it closes. Under `switching`, they are the
    worst over all the namings of the centres that the record allows.
    """

    left: Array
    centres: Array
    obstacle: str = ""  # what the search found to be missing
    switching: tuple[tuple[Label, ...], ...] | None = None
    gain: Array | None = None
    input_scales: Array | None = None  # which the centres are for, if there is a gain
    proofs: tuple[Proofs, ...] = ()
    worst: int = 0  # the proofs with the largest upper end

    @abstractmethod
    def regions(self, data: Record, frame: Frame, labelling: Labelling) -> Knowledge:
        """Hook: check the argument on the data."""

    def knowledge(self, data: Record) -> Knowledge:
        """`regions`, once the claim is seen to fit the data."""
        n, log = data.dimension, data if isinstance(data, Log) else None
        width = n + (0 if log is None else len(log.input_scales))
        if self.left.shape != (n, n) or self.centres.shape[1:] != (n, width):
            raise InputError("the fitted modes do not match the data.")
        if self.gain is not None:
            scales = [] if self.input_scales is None else self.input_scales.tolist()
            expected = log and ((log.input_rows.shape[1], n), log.input_scales.tolist())
            if (self.gain.shape, scales) != expected:
                raise InputError("the gain does not match the inputs.")
        frame = frame_of(data, self.left)
        return self.regions(data, frame, labelling_of(data, self.rules))

    @property
    def rules(self) -> Switching | None:
        """The rules of the switching."""
        return None if self.switching is None else Switching(self.switching)

    def closed_by(self, gain: Array, log: Any) -> Self:
        """The same regions, for the loop `u = gain @ x`."""
        return attrs.evolve(self, gain=gain, input_scales=log.input_scales)

    def orders(self, data: Record, known: Knowledge) -> list[tuple[int, ...]] | None:
        """The orders of the centres that may be the graph's. None if they cannot be listed."""
        labelling = known.labelling
        if labelling.rules is None:
            return [tuple(range(len(self.centres)))]
        if labelling.naming is not None:
            return [labelling.naming]
        if not (known.complete and known.own):
            return None
        if labelling.codes is not None and isinstance(data, Log):
            runs = labelled_runs(data)
        else:
            runs = _candidates(data, known)
        found = list(islice(namings(labelling.rules, runs, labelling.modes), MOST_LISTED + 1))
        if not found:
            raise InputError(_no_naming(labelling.rules, runs, labelling.modes))
        kinds = list(islice(distinct(labelling.rules, found), MOST_NAMINGS + 1))
        return kinds if len(found) <= MOST_LISTED and len(kinds) <= MOST_NAMINGS else None

    def closed_loop(self, known: Knowledge, order: tuple[int, ...]) -> tuple[Array, Errors]:
        """The matrices whose JSR is asked for, and how far the true ones can be."""
        width, loop = self.centres.shape[2], self._loop()
        regions = [known.regions[index] for index in order]
        radii = np.array([math.inf if region is None else 1.0 for region in regions])
        shapes = np.array([np.eye(width) if region is None else region.shape for region in regions])
        return self.centres[list(order)] @ loop, Errors(radii, self.left, shapes @ loop)

    def evaluate(self, data: Record) -> Finding:
        """Check the regions, then the white-box proofs with their sizes added."""
        known = self.knowledge(data)
        orders, rules = self.orders(data, known), known.labelling.rules
        proofs = {tuple(one.names.tolist()): one for one in self.proofs}
        lowers, uppers, rates = [], [], []
        for order in orders or []:
            matrices, errors = self.closed_loop(known, order)
            lower, upper = (
                (proofs[order].lower, proofs[order].upper) if order in proofs else (None, None)
            )
            lowers.append(lower.check(matrices, errors, rules) if lower and known.own else 0.0)
            checked = (
                upper.check(matrices, errors, rules=rules)
                if upper and known.complete
                else Checked()
            )
            uppers.append(checked.upper if checked.upper >= 0 else math.inf)  # max skips a NaN
            rates.append(checked.rate)
        power, top = 1 / data.stride, max(uppers, default=math.inf)
        reason = (
            ""
            if top < math.inf
            else self.obstacle or "too much noise: the modes cannot be told apart"
        )
        bottom, rate = min(lowers, default=0.0) ** power, max(rates, default=math.inf) ** power
        return Finding(bottom, root(top, data.stride), rate, reason, evidence=known)

    def conflict(self, data: Record, finding: Finding, scale: Scale) -> Conflict | None:
        """Every step must fit the region of its label, or else some region."""
        known: Knowledge = finding.evidence
        codes, size = known.labelling.codes, float(np.linalg.norm(self.left, 2))
        if codes is None and not known.complete:
            return None

        def excess(index: Array) -> tuple[Steps, Array]:
            steps, table = steps_at(data, index), excesses(data, known, index)
            least = table.min(axis=0)
            if codes is not None:
                least = np.where(
                    codes[index] < 0, least, table[codes[index], np.arange(len(index))]
                )
            return steps, least / size

        def wording(step: Steps) -> str:
            return f"{step.place(0)} fits none of the modes that the other steps allow"

        chunks = (
            np.arange(first, min(first + CHUNK, data.steps))
            for first in range(0, data.steps, CHUNK)
        )
        return claim_conflict(map(excess, chunks), scale, wording)

    def function(self, dimension: int) -> LyapunovFunction | None:
        """The gauge of the white-box proof."""
        if not self.proofs or (proof := self.proofs[self.worst].upper) is None:
            return None
        switching = self.rules
        rules = None if switching is None else switching.numbered(switching.modes)
        return proof.check(self._matrices(), 0.0, rules=rules).function

    def fitted_modes(self) -> tuple[Array, tuple[int, ...]] | None:
        """Under switching, in the order of the graph's modes."""
        if not self.proofs or (proof := self.proofs[self.worst].lower) is None:
            return None
        return self._matrices(), tuple(proof.word.tolist()[::-1])

    def premises(self, data: Record) -> Premises:
        """Those of the record, and the graph."""
        sentences = assumptions.of_the_system(data)
        if self.switching is not None:
            nodes = isinstance(data, Log) and data.node_codes is not None
            sentences += (assumptions.RULES, *[assumptions.NODES] * nodes)
        return Premises(sentences, sentences)

    def inferred(self, data: Record, index: Array) -> tuple[Array, Array, list[str]]:
        """For some steps the mode, by label or else the nearest, and its residual; and names."""
        steps, labelling = steps_at(data, index), labelling_of(data, self.rules)
        order = (
            self.proofs[self.worst].names
            if self.proofs and labelling.codes is None
            else np.arange(len(self.centres))
        )
        misses = residuals(self.centres[order], steps.x, steps.y)
        owners = misses.argmin(axis=0)
        if labelling.codes is not None:
            owners = np.where(labelling.codes[index] < 0, owners, labelling.codes[index])
        names = list(map(str, labelling.names or range(len(order))))
        return owners, misses[owners, np.arange(len(index))], names

    def _matrices(self) -> Array:
        return np.asarray(self.centres[self.proofs[self.worst].names] @ self._loop())

    def _loop(self) -> Array:
        """What turns a state into `φ`, as far as the JSR is concerned: `[I; K; 0]`."""
        n, width = self.centres.shape[1:]
        loop = np.eye(width, n)
        if self.gain is not None and self.input_scales is not None:
            loop[n : n + len(self.gain)] = self.gain * self.input_scales[: len(self.gain), None]
        return loop

    def _counted(self) -> str:
        count = len(self.centres)
        return f"{count} mode{'s' * (count > 1)}" + ", closed loop" * (self.gain is not None)


def frame_of(data: Record, left: Array) -> Frame:
    """The errors of a record's steps, in some coordinates."""
    return Frame(
        left, data.noise, data.disturbance if isinstance(data, Log) else 0.0, data.allowance.step
    )


def excesses(data: Record, known: Knowledge, index: Array) -> Array:
    """For each region and step, how far it is ruled out; −inf where there is no region."""
    steps = steps_at(data, index)
    nothing = np.full(len(index), -math.inf)
    return np.array(
        [nothing if one is None else known.frame.excess(one, steps) for one in known.regions]
    )


def _candidates(data: Record, known: Knowledge) -> list[list[tuple[int, ...]]]:
    """For the first steps of the record, run by run, the modes that can have made each."""
    index = np.arange(min(data.steps, MOST_WALKED))
    possible = excesses(data, known, index) <= 0
    possible[:, ~possible.any(axis=0)] = True  # the tests of the model deal with such a step
    kinds, places = np.unique(possible, axis=1, return_inverse=True)
    modes = [tuple(np.flatnonzero(kind).tolist()) for kind in kinds.T]
    runs = steps_at(data, index).runs
    parts = np.split(places.ravel(), np.searchsorted(runs, np.arange(1, runs[-1] + 1)))
    return [[modes[place] for place in part.tolist()] for part in parts]


def _no_naming(rules: Graph, runs: list[list[tuple[int, ...]]], count: int) -> str:
    breaks = (
        first_break(rules.renamed(order), runs) for order in islice(permutations(range(count)), 720)
    )
    run, step = max(place or (0, 0) for place in breaks)
    return (
        f"The log breaks the switching graph, however its {count} modes are named: at the latest "
        f"at run {run}, step {step} (both counted from 0). Correct the graph."
    )
