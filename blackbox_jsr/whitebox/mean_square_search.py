"""Finds the proofs of the mean-square rate: `γ²·Q − T(Q) = W`, for a `γ` on each side of it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._arrays import Array, spectral_norms
from .._coordinates import in_frame
from .._progress import progress_bar
from ..errors import InputError
from ..templates.base import LyapunovTemplate
from .ends import Proofs, Uncertain
from .errors import Errors
from .family import is_plain
from .mean_square import MeanSquareLower, MeanSquareUpper, Odds
from .moments import Krylov
from .pace import pace_of, tame_frame

FINER = 1e-3  # times the tolerance: the first gap. A solve is cheap, so it may as well be small.
LEAST_GAP = 1e-11  # under which the forms are all rounding
RUNG, REFINEMENTS = 4.0, 5  # from one gap to the next; and halvings between two of them
MOST_ENTRIES, MOST_SIZE = 2**23, 700  # of the Krylov space, and its dimensions
FIRST_SIZE = 24  # which doubles until the solution is accurate
FAILURES = (np.linalg.LinAlgError, InputError)  # of a candidate that is singular or indefinite


def mean_square_proofs(
    modes: Uncertain, template: LyapunovTemplate | None, tolerance: float
) -> Proofs:
    """Of both ends, for modes that have odds, and whose regions each hold a true mode."""
    assert modes.odds and modes.holding
    if template is not None and not is_plain(template):
        raise InputError(
            f"Under Markov, one quadratic function for each mode is exact, so {template!r} has no "
            "use. Leave the template out."
        )
    search = _Search(modes.matrices, modes.holding, modes.odds, tolerance)
    upper = search.upper() if modes.covering else None
    names = np.arange(len(modes.matrices))
    return Proofs(names, mean_square_upper=upper, mean_square_lower=search.lower())


class _Search:
    """For matrices within the `errors`, under odds within their limits."""

    def __init__(self, matrices: Array, errors: Errors, odds: Odds, tolerance: float) -> None:
        self._matrices, self._errors, self._odds = matrices, errors, odds
        self._frame = tame_frame(matrices)
        tame = in_frame(matrices, self._frame)
        self._scale = float(spectral_norms(tame).max()) or 1.0
        self._tame, self._known = tame / self._scale, np.flatnonzero(np.isfinite(errors.radii))
        self._gap = max(FINER * tolerance * pace_of(tame), LEAST_GAP)

    def upper(self) -> MeanSquareUpper | None:
        """The best over the weights and the gaps. None if some mode is unknown."""
        if len(self._known) < len(self._matrices):
            return None
        found = [self._best_upper(weights) for weights in self._weights]
        return min(found, key=lambda one: one.check(*self._for_upper).upper)

    def lower(self) -> MeanSquareLower | None:
        """The same, among the modes that are known."""
        found = map(self._best_lower, self._weights) if len(self._known) else ()
        return max(filter(None, found), key=lambda one: one.rate, default=None)

    @cached_property
    def _weights(self) -> list[Array]:
        """Candidates for `W`: the identity, and what the errors can take from each mode."""
        known, n = self._known, self._tame.shape[1]
        identity = np.tile(np.eye(n), (len(known), 1, 1))
        if not self._errors.radii[known].any():
            return [identity]
        edges = np.column_stack([0 * known, 0 * known, known])
        outer, inner = self._errors.sides(self._frame[None], edges)
        error = float((spectral_norms(outer) * spectral_norms(inner)).max()) / self._scale
        space, rate = self._space(self._odds.most, identity)
        with suppress(*FAILURES):
            forms = space.solve(rate * (1 + self._gap) + error)[0]
            means = np.einsum("ij,jab->iab", self._odds.most[known][:, known], forms)
            sides = outer.mT @ means @ self._tame[known], inner
            # The error adds at most τ·HᵀH + CᵀC/τ, and the best τ makes the two equally large.
            back = np.linalg.inv(np.linalg.cholesky(forms).mT)
            first, second = (
                spectral_norms(one @ back).clip(1e-100)[:, None, None] for one in sides
            )
            taken = sides[0].mT @ sides[0] * (second / first) + inner.mT @ inner * (first / second)
            if 0 < (size := np.abs(taken).max()) < math.inf:
                return [identity, taken / size + 1e-6 * identity]
        return [identity]

    def _best_upper(self, weights: Array) -> MeanSquareUpper:
        """A wider gap gives rounder functions, which have a higher rate but pay less for errors."""
        space, rate = self._space(self._odds.most, weights)
        proofs = {math.inf: MeanSquareUpper(np.tile(self._frame, (len(weights), 1, 1)))}
        ends = {math.inf: proofs[math.inf].check(*self._for_upper, robust=False)}

        def attempt(gap: float) -> None:
            with suppress(*FAILURES):
                forms = space.solve(max(rate * (1 + gap), gap))[0]
                proof = MeanSquareUpper(np.linalg.cholesky(forms / forms.max()).mT @ self._frame)
                ends[gap], proofs[gap] = proof.check(*self._for_upper, robust=False), proof

        def best() -> float:
            return min(ends, key=lambda gap: ends[gap].upper)

        for gap in self._gaps(RUNG):
            attempt(gap)
            if gap in ends and ends[gap].rate >= ends[best()].upper * (1 - self._gap):
                break
        for factor in (RUNG**0.5, RUNG**0.25) if self._gap < best() < math.inf else ():
            for gap in (best() * factor, best() / factor):
                attempt(gap)
        return proofs[best()]

    def _best_lower(self, weights: Array) -> MeanSquareLower | None:
        """The least gap at which the forms gain more than the errors can take."""
        space, rate = self._space(self._odds.least, weights)

        def attempt(gap: float) -> MeanSquareLower | None:
            with suppress(*FAILURES):
                trial = rate / (1 + gap)
                forms = -space.solve(trial)[0]
                proof = MeanSquareLower(self._frame, self._known, forms, trial * self._scale)
                holds = np.isfinite(forms).all() and proof.check(*self._for_lower)
                return proof if holds else None
            return None

        for gap in self._gaps(RUNG**0.5 if self._errors.radii.any() else RUNG):
            if best := attempt(gap):
                failed = gap / RUNG
                for _ in range(REFINEMENTS * (gap > self._gap)):
                    middle = math.sqrt(gap * failed)
                    found = attempt(middle)
                    best, gap, failed = (found, middle, failed) if found else (best, gap, middle)
                return best
        return None

    def _gaps(self, factor: float) -> Iterator[float]:
        """Relative to the rate, from the least that the errors leave any use for."""
        edges = np.column_stack([0 * self._known, 0 * self._known, self._known])
        error = float(self._errors.between(self._frame[None], edges).min()) / self._scale
        gap = max(self._gap, min(FINER * error, FINER))
        while gap < 2 * RUNG:
            yield gap
            gap *= factor

    def _space(self, odds: Array, weights: Array) -> tuple[Krylov, float]:
        """One that is large enough for the least gap if it can be, and the rate that it shows."""
        known = self._known
        most = int(np.clip(MOST_ENTRIES // weights.size * 2, 2 * FIRST_SIZE, MOST_SIZE))
        space = Krylov(self._tame[known], odds[known][:, known], weights, most)
        with progress_bar(space.most, " dimensions") as bar:
            while True:
                space.grow(max(2 * space.size, FIRST_SIZE))
                bar.update(space.size - bar.n)
                rate = float(space.rate())
                with suppress(*FAILURES):  # a residual under 1 leaves `W` positive
                    if space.size == space.most or space.solve(rate * (1 + self._gap))[1] < 0.1:
                        break
        return space, rate

    @property
    def _for_upper(self) -> tuple[Array, Errors, Array]:
        return self._matrices, self._errors, self._odds.most

    @property
    def _for_lower(self) -> tuple[Array, Errors, Array]:
        return self._matrices, self._errors, self._odds.least
