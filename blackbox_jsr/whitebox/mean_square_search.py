"""Finds the proofs of the mean-square rate: `γ²·Q − T(Q) = W`, for a `γ` on each side of it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, length, spectral_norms
from .._coordinates import in_frame
from .._progress import progress_bar
from ..errors import InputError
from ..templates.base import LyapunovTemplate
from .davidson import Davidson
from .ends import Ends, Proofs, Uncertain
from .errors import Errors
from .family import is_plain
from .krylov import ACCURATE, Krylov
from .mean_square import MeanSquareLower, MeanSquareUpper, Odds, loops
from .pace import pace_of, tame_frame

FINER = 1e-3  # times the tolerance: the first gap. A solve is cheap, so it may as well be small.
LEAST_GAP = 1e-11  # under which the forms are all rounding
RUNG, REFINEMENTS = 4.0, 5  # from one gap to the next; and halvings between two of them
SHAPING_GAP = 0.1  # gives functions that look about five steps ahead
SPARE = 0.03  # of the largest error, in every direction: the rough functions are not the final ones
WHOLE_SIZE, MOST_SIZE = 300, 192  # dimensions: up to which a Krylov space may take all; or else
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
    with np.errstate(all="ignore"):  # a candidate that overflows only fails its check
        upper, lower = search.upper() if modes.covering else None, search.lower()
    return Proofs(np.arange(len(modes.matrices)), mean_square_upper=upper, mean_square_lower=lower)


def exact_ends(matrices: Array, odds: Odds, tolerance: float) -> tuple[Ends, Proofs]:
    """The bracket for the matrices themselves, with its proofs."""
    exact = Errors.of(0.0, len(matrices))
    modes = Uncertain(matrices, exact, exact, odds=odds)
    proofs = mean_square_proofs(modes, None, tolerance)
    return proofs.check(modes), proofs


class _Penalty(NamedTuple):
    """What the errors can take from some `Q` of this `size`."""

    weights: Array
    size: float


class _Search:
    """For matrices within the `errors`, under odds within their limits.

    For exact matrices any `W` will do, and `γ` is as near to the rate as rounding allows. With
    errors, `W` is the margin that must pay for them. So a rough `Q` is found first, and what the
    errors can take from that one becomes the `W` of the next.
    """

    def __init__(self, matrices: Array, errors: Errors, odds: Odds, tolerance: float) -> None:
        self._matrices, self._errors, self._odds = matrices, errors, odds
        self._frame = tame_frame(matrices)
        tame = in_frame(matrices, self._frame)
        self._scale = float(spectral_norms(tame).max()) or 1.0
        self._tame, self._known = tame / self._scale, np.flatnonzero(np.isfinite(errors.radii))
        self._identity = np.tile(np.eye(len(self._frame)), (len(self._known), 1, 1))
        self._gap = max(FINER * tolerance * pace_of(tame), LEAST_GAP)

    def upper(self) -> MeanSquareUpper | None:
        """The best over the weights and the gaps. None if some mode is unknown."""
        if len(self._known) < len(self._matrices):
            return None
        found = [self._best_upper()]
        with suppress(*FAILURES):
            if self._penalty is not None:
                found.append(self._matched_upper(self._penalty))
                found.sort(key=lambda one: one.check(*self._for_upper).upper)
        return found[0]

    def lower(self) -> MeanSquareLower | None:
        """The same, among the modes that are known."""
        if not len(self._known):
            return None
        weights = [self._identity]
        if self._rough is not None:  # it serves where several eigenvalues of `T` are close together
            weights.append(self._rough / self._rough.max())
        if self._penalty is not None:
            weights.append(self._penalty.weights)
        found = filter(None, map(self._best_lower, weights))
        return max(found, key=lambda one: one.rate, default=None)

    @cached_property
    def _plain_space(self) -> tuple[Krylov | Davidson, float]:
        return self._space(self._odds.most, self._identity)

    @cached_property
    def _rough(self) -> Array | None:
        """Functions that are shaped by the modes and not by the units, if there are any errors."""
        space, rate = self._plain_space
        with suppress(*FAILURES):
            forms = space.solve(rate * (1 + SHAPING_GAP))[0]
            if self._errors.radii[self._known].any() and np.linalg.eigvalsh(forms).min() > 0:
                return forms
        return None

    @cached_property
    def _penalty(self) -> _Penalty | None:
        """`τ·HᵀH + CᵀC/(τ − ‖LᵀQ̄L‖)` with `C = LᵀQ̄A`, for the `τ` that balances its terms."""
        known, odds = self._known, self._odds.most[self._known][:, self._known]
        if (forms := self._rough) is None:
            return None
        outer, inner = self._errors.sides(self._frame[None], loops(known))
        outer = outer / self._scale
        with suppress(*FAILURES), np.errstate(all="ignore"):
            means, back = np.einsum("ij,jab->iab", odds, forms), np.linalg.inv(_roots(forms))
            cross = outer.mT @ means @ self._tame[known]
            pull, reach, own = (
                spectral_norms(one).clip(1e-100)[:, None, None]
                for one in (cross @ back, inner @ back, outer.mT @ means @ outer)
            )
            taken = cross.mT @ cross * (reach / pull) + inner.mT @ inner * (pull / reach + own)
            weights = taken + SPARE * (pull * reach).max() * forms
            if 0 < (size := float(np.abs(weights).max())) < math.inf:
                return _Penalty(weights / size, length(forms) / size)
        return None

    def _matched_upper(self, penalty: _Penalty) -> MeanSquareUpper:
        """At the gap for which `Q` is as large as the one that `W` was made for."""
        (space, rate), gap = self._space(self._odds.most, penalty.weights), SHAPING_GAP
        for _ in range(REFINEMENTS):  # `Q` is about inversely proportional to the gap
            forms = space.solve(rate * (1 + gap))[0]
            gap = max(gap * min(length(forms) / penalty.size, RUNG), self._gap)
        forms = space.solve(rate * (1 + gap))[0]
        return MeanSquareUpper(_roots(forms / forms.max()) @ self._frame)

    def _best_upper(self) -> MeanSquareUpper:
        """A wider gap gives rounder functions, which have a higher rate but pay less for errors."""
        space, rate = self._plain_space
        proofs = {math.inf: MeanSquareUpper(self._identity @ self._frame)}
        ends = {math.inf: proofs[math.inf].check(*self._for_upper, robust=False)}

        def attempt(gap: float) -> None:
            with suppress(*FAILURES):
                forms = space.solve(max(rate * (1 + gap), gap))[0]
                proof = MeanSquareUpper(_roots(forms / forms.max()) @ self._frame)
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
        error = self._errors.between(self._frame[None], loops(self._known)).min() / self._scale
        gap = max(self._gap, min(FINER * error, FINER))
        while gap < 2 * RUNG:
            yield gap
            gap *= factor

    def _space(self, odds: Array, weights: Array) -> tuple[Krylov | Davidson, float]:
        """One that is large enough for the least gap if it can be, and the rate that it shows."""
        modes, odds = self._tame[self._known], odds[self._known][:, self._known]
        small = weights.size <= 2 * WHOLE_SIZE
        space = Krylov(modes, odds, weights, 2 * WHOLE_SIZE if small else MOST_SIZE)
        with progress_bar(space.most, " dimensions") as bar:
            while True:
                space.grow(max(2 * space.size, FIRST_SIZE))
                bar.update(space.size - bar.n)
                rate = float(space.rate())
                with suppress(*FAILURES):
                    if space.solve(rate * (1 + self._gap))[1] < ACCURATE:
                        return space, rate
                if space.size == space.most:
                    break
        with suppress(*FAILURES):
            if not small:
                larger = Davidson(space, modes, odds, weights)
                return larger, larger.rate(self._gap)
        return space, rate

    @property
    def _for_upper(self) -> tuple[Array, Errors, Array]:
        return self._matrices, self._errors, self._odds.most

    @property
    def _for_lower(self) -> tuple[Array, Errors, Array]:
        return self._matrices, self._errors, self._odds.least


def _roots(forms: Array) -> Array:
    return np.asarray(np.linalg.cholesky(forms).mT)
