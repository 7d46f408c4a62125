"""Whether the residuals of a fit look like errors that are new at each step.

Each test regresses them on *probes*: things that the model calls irrelevant. It is the score test
with White's variance, so it needs no noise level, and errors whose size changes do not trip it.
That variance is too small where errors are rare kicks, which a stated noise level can make up for.

References
----------
Godfrey, Econometrica 46, 1978. White, Econometrica 48, 1980.
"""

import math

import attrs
import numpy as np
from scipy import sparse, special

from ..common.arrays import Array, length, orthonormaliser, row_dots, row_norms
from ..data.rows import Rows

# The levels that withdraw a bracket. The test of the mean is only rough near an integrator.
MEAN, WHITENESS = 1e-6, 3e-4
EARLIER_RESIDUALS = 3  # steps back, each as a probe of its own
WINDOWS = (
    12,
    80,
)  # of residuals that are summed: a slow signal hides under the noise of single ones
MOST_PROBES = 40  # with many states, each output is tested against its own past alone
MOST_GROUPS = 256  # enough to estimate a variance to a tenth
ROUNDING = 1e-10  # of the outputs: residuals this small are arithmetic, and need not be white
REDUNDANT = 1e-7  # of a probe: if the regressors leave no more of it, it tests nothing
MOST_WORK, FEWEST_ROWS = 2e8, 5000  # multiplications in one test; later rows are left out
UNSEEN = 16.0  # in σ²: the energy of kicks so rare that a record may hold none, as one of 4σ
# Errors of a share s of the residuals give each of EARLIER_RESIDUALS a correlation of up to s² by
# their own pattern. Together those make √3·s².
OWN_PATTERN = EARLIER_RESIDUALS**0.5


@attrs.frozen(eq=False)
class Residuals:
    """What some modes leave of the outputs of `rows`. Each test gives a p-value.

    `owners[j]` marks the rows that are tested as those of mode `j`. With `instruments`, the model
    includes sensor noise, which ties each residual to the last `lags` of them. `bounded` is the
    size of any further error in each row, which may follow any pattern. `deviations` is the stated
    `σ` of each output, if there is one.
    """

    rows: Rows
    values: Array
    owners: Array
    instruments: Array | None = None
    bounded: Array | None = None
    deviations: Array | None = None

    @classmethod
    def of(cls, rows: Rows, modes: Array, shares: Array | None = None) -> "Residuals":
        """By the labels; or by each hidden mode's share in each row."""
        labels = np.zeros(len(rows), int) if rows.labels is None else rows.labels
        owners = labels == np.arange(len(modes) if shares is None else 1)[:, None]
        values = rows.outputs * (labels >= 0)[:, None]
        for mode, share in zip(modes, owners if shares is None else shares, strict=True):
            values -= share[:, None] * (rows.x @ mode[: values.shape[1]].T)
        return cls(rows, values, owners)

    @property
    def are_rounding(self) -> bool:
        """Whether the fit is exact, but for arithmetic."""
        peaks = np.abs(self.rows.outputs).max(axis=0).clip(1e-300)
        sizes = row_norms(self.rows.outputs / peaks)
        return bool((row_norms(self.values / peaks) <= ROUNDING * sizes.clip(np.mean(sizes))).all())

    def whiteness(self) -> float:
        """Against earlier residuals, and the outputs and inputs that more lags would add."""
        outputs, rows = self.values.shape[1], self.rows
        width = (EARLIER_RESIDUALS + len(WINDOWS)) * outputs + len(rows.columns(0))
        rows = self._affordable_rows(width)
        values, memory = self.values[: len(rows)], 0 if self.instruments is None else rows.lags
        probes = [rows.earlier(values, memory + 1 + ago) for ago in range(EARLIER_RESIDUALS)]
        totals, now = np.cumsum(values, axis=0) - values, np.arange(len(rows))
        for window in WINDOWS:
            first, last = (now - np.minimum(ago, rows.history) for ago in (memory + window, memory))
            probes.append(totals[last] - totals[first])
        oldest = rows.x[:, rows.columns(rows.lags - 1)]
        probes += [rows.earlier(oldest, ago) for ago in range(1, 3 if memory else 2)]
        return self._against(np.hstack(probes))

    def short_memory(self) -> float:
        """Against the last few residuals, if the bounded errors do not copy the disturbances.

        `whiteness` allows that they do, and then errors of a share `s` of the residuals excuse a
        correlation of `s`. Otherwise they excuse only about `s²`.
        """
        if self.bounded is None:
            return 1.0
        rows = self._affordable_rows(EARLIER_RESIDUALS * self.values.shape[1])
        values = self.values[: len(rows)]
        probes = [rows.earlier(values, 1 + ago) for ago in range(EARLIER_RESIDUALS)]
        return self._against(np.hstack(probes), copying=False)

    def zero_mean(self) -> float:
        """Against a constant, which an offset would take up."""
        return 1.0 if self.rows.offset else self._against(np.ones((len(self.rows), 1)))

    def constant_size(self) -> float:
        """That they do not grow with the regressors, as they do where two modes pass for one."""
        white_x, white_r = (part @ orthonormaliser(part) for part in (self.rows.x, self.values))
        sizes = np.sqrt([row_dots(white_x, white_x), row_dots(white_r, white_r)])
        scores = (sizes - sizes.mean(axis=1, keepdims=True)).prod(axis=0)
        return float(special.ndtr(-scores.sum() / length(scores))) if scores.any() else 1.0

    def excess_kurtosis(self) -> float:
        """The largest over the outputs. It is 0 for Gaussian errors, and 3 for Laplace's."""
        return float(len(self.values) * (np.square(self._units()) ** 2).sum(axis=0).max() - 3)

    def autocorrelation(self, most: int) -> Array:
        """Of each output's residuals within their runs, at lags from 1, shape `(most, outputs)`."""
        units, lags = self._units(), range(1, most + 1)
        return np.array([(units * self.rows.earlier(units, lag)).sum(axis=0) for lag in lags])

    def _units(self) -> Array:
        return np.asarray(self.values / row_norms(self.values.T).clip(1e-300))

    def _affordable_rows(self, probes: int) -> Rows:
        outputs, rows = self.values.shape[1], self.rows
        work_per_row = outputs * min(probes, MOST_PROBES) ** 2 + (probes + rows.x.shape[1]) ** 2
        return rows.pick(np.arange(min(len(rows), max(FEWEST_ROWS, int(MOST_WORK / work_per_row)))))

    def _against(self, probes: Array, *, copying: bool = True) -> float:
        """Each mode and output in turn, on as many first rows as there are probes for."""
        if self.are_rounding:
            return 1.0
        outputs, chances = self.values.shape[1], []
        for own in map(np.flatnonzero, self.owners[:, : len(probes)]):
            z = None if self.instruments is None else self.instruments[own]
            fresh = _beyond_regressors(probes[own], self.rows.x[own], z)
            groups, count = block_groups(self.rows, len(own))
            for output, values in enumerate(self.values[own].T):
                tested = fresh[:, output::outputs] if fresh.shape[1] > MOST_PROBES else fresh
                scores = tested * values[:, None]
                if z is not None:  # neighbouring scores are then correlated
                    scores = group_sums(scores, groups[own], count)
                if self.deviations is None:
                    whitened = scores.sum(axis=0) @ orthonormaliser(scores, REDUNDANT)
                else:
                    whitened = _allowing_for_kicks(tested, values, self.deviations[output])
                excused = self._excused(own, output, copying=copying) * len(own) ** 0.5
                chances.append(_score_test(whitened, excused))
        return min(1.0, len(chances) * min(chances))  # Bonferroni

    def _excused(self, own: Array, output: int, *, copying: bool) -> float:
        """The correlation with the probes that the bounded errors can account for."""
        if self.bounded is None:
            return 0.0
        share = length(self.bounded[own, output]) / (length(self.values[own, output]) or 1)
        return share if copying else OWN_PATTERN * min(share, 1.0) ** 2


def block_groups(rows: Rows, fewest: int) -> tuple[Array, int]:
    """For each row a group of blocks of consecutive rows; and how many groups there are.

    A block is long beside the memory of the errors, so sums over groups are nearly independent.
    Its length is the cube root of the `fewest` rows that a mode has.
    """
    block = max(round(fewest ** (1 / 3)), min(2 * rows.lags, fewest // 20), 1)
    count = min(-(-len(rows) // block), MOST_GROUPS)
    return np.arange(len(rows)) // block % count, count


def group_sums(values: Array, groups: Array, count: int) -> Array:
    """The sum of the rows of each group."""
    entries = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
    return np.asarray(sparse.csc_array(entries, shape=(count, len(groups))) @ values)


def left_over(x: Array, y: Array) -> Array:
    """What least squares on `x` leaves of `y`."""
    basis = x @ orthonormaliser(x)
    return np.asarray(y - basis @ (basis.T @ y))


def _beyond_regressors(probes: Array, x: Array, z: Array | None) -> Array:
    """The part of each probe that the fit has not already made orthogonal to the residuals."""
    x = x @ orthonormaliser(x)
    z = x if z is None else z @ orthonormaliser(z)
    fresh = probes - z @ np.linalg.lstsq(x.T @ z, x.T @ probes)[0]
    return np.asarray(fresh * (row_norms(fresh.T) > REDUNDANT * row_norms(probes.T)))


def _allowing_for_kicks(probes: Array, values: Array, deviation: float) -> Array:
    """The summed scores in standard errors: in each direction White's, or the plain one if larger.

    White's misses a kick that met no probe. The plain one counts it, and some that never came.
    """
    plain = math.hypot(length(values), UNSEEN**0.5 * deviation) / math.sqrt(len(values) or 1)
    scores = probes @ orthonormaliser(probes, REDUNDANT) * (values / (plain or 1.0))[:, None]
    variances, directions = np.linalg.eigh(scores.T @ scores)
    return np.asarray(scores.sum(axis=0) @ directions / np.sqrt(variances.clip(1.0)))


def _score_test(whitened: Array, excused: float) -> float:
    """The p-value of `(Σs)ᵀ·(Σssᵀ)⁻¹·(Σs)`, which is chi-squared if the scores have mean zero.

    Its root, the length of `whitened`, is first lowered by the standard errors that are `excused`.
    """
    distance = length(whitened) - excused
    return float(special.chdtrc(len(whitened), distance**2)) if 0 < distance < math.inf else 1.0
