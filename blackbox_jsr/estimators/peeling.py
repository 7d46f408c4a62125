"""The fewest matrices that explain some rows, found one confirmed mode at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from ..common.arrays import Array, least_squares, row_dots, row_norms
from ..common.display import progress_bar

EXACT = 1e-11  # a residual this small, relative to the largest image, is rounding
FINE = 1e-5  # under this tolerance, one spare row confirms a mode
COARSE = 0.03  # over this one, a dependence cannot be told from noise
BATCHES = (16, 64, 256, 512, 1024, 1024)  # of random bases: easy cases end early
FOLLOWED_UP = 6  # circuits of each batch
NEARLY_DEPENDENT = 1e4  # times the tolerance, which a random basis magnifies by its condition
SPANNING = 1e6  # the largest condition of a circuit's states that still fixes a matrix
SLACKS = (30.0, 8.0, 3.0, 1.0, 1.0)  # a matrix through few rows is rough, and improves as rows join
MANY_STATES = 6  # from here on, a random basis is rarely from one mode
MOST_ENTRIES = 2**21  # of the arrays of one batch
REFITS = 6


def peel_modes(x: Array, y: Array, errors: Array, most: int, rng: np.random.Generator) -> Array:
    """At most `most` matrices, for unit rows `x` and images `y` known to within `errors`."""
    scale = float(row_norms(y).max()) or 1.0
    search, failed = _Search(x, y / scale, 2 * errors / scale + EXACT, rng), []
    for fit in search.fits(most):
        if search.explains(fit):
            return search.pruned(fit) * scale
        failed.append(fit)
    return min(failed, key=lambda fit: _price(fit, x, y / scale)) * scale


def _price(matrices: Array, x: Array, y: Array) -> float:
    """A bound grows with the worst residual on fresh rows, and with the number of matrices."""
    spare_rows = max(1 - matrices.shape[0] * matrices.shape[1] / len(x), 0.01)
    worst = float(misfit(matrices, x, y).min(axis=0).max())
    return len(matrices) * (worst + 1e-3) / spare_rows


class _Search:
    def __init__(self, x: Array, y: Array, tolerance: Array, rng: np.random.Generator) -> None:
        self.x, self.y, self.tolerance, self.rng = x, y, tolerance, rng
        self.n, self.typical = x.shape[1], float(np.median(tolerance))

    def explains(self, matrices: Array) -> bool:
        """Whether every row is within its tolerance of some matrix."""
        return bool((misfit(matrices, self.x, self.y).min(axis=0) <= self.tolerance).all())

    def pruned(self, matrices: Array) -> Array:
        """Without the matrices that the others can stand in for."""
        for index in reversed(range(len(matrices) if self.typical > FINE else 0)):
            if len(matrices) > max(index, 1):
                fewer = refit(np.delete(matrices, index, axis=0), self.x, self.y, 2)
                matrices = fewer if self.explains(fewer) else matrices
        return matrices

    def fits(self, most: int) -> Iterator[Array]:
        """Ever more laborious fits: one matrix, the confirmed ones, and soft clusterings."""
        yield least_squares(self.x, self.y)[None]
        confirmed, rest = self._peel(most)
        if confirmed:
            last = [least_squares(self.x[rest], self.y[rest])] if len(rest) else []
            yield refit(np.array(confirmed + last), self.x, self.y, REFITS)
        if not (confirmed and self.typical <= FINE):  # otherwise only the rest is open
            confirmed, rest = [], np.arange(len(self.x))
        for count in _counts(min(most - len(confirmed), len(rest) // self.n)):
            yield refit(np.array([*confirmed, *self._soft(rest, count)]), self.x, self.y, REFITS)

    def _peel(self, most: int) -> tuple[list[Array], Array]:
        """Confirmed modes, leaving room for one more; and the rows that they do not explain."""
        found: list[Array] = []
        rest = np.arange(len(self.x))
        while len(found) < most - 1 and len(rest) > self.n and self.typical < COARSE:
            if len(self._inliers(least_squares(self.x[rest], self.y[rest]), rest)) == len(rest):
                break
            with progress_bar(None, f" tries for mode {len(found) + 1}") as bar:
                matrix = self._confirmed(rest, most - len(found), bar.update)
            if matrix is None:
                break
            found.append(matrix)
            rest = np.setdiff1d(rest, self._inliers(matrix, rest))
        return found, rest

    def _confirmed(self, rest: Array, modes: int, tick: Callable[[], object]) -> Array | None:
        """A matrix that explains more rows than it has parameters for."""
        few_of_each = min(4 * modes * (self.n + 1) + 20, 600)
        rows = self.rng.permutation(rest)[:few_of_each]
        x, y = self.x[rows], self.y[rows]
        points = coordinates(x, y, self.typical / 4)
        if not self.n < points.shape[1] < len(rows):
            return None
        needed = self.n + 1 if self.typical <= FINE else 2 * self.n + 1
        for preference in self._preferences(x, y, modes):
            tick()
            circuits, scores = likely_circuits(points, preference, self.n, FOLLOWED_UP)
            hopeful = rows[circuits[scores < NEARLY_DEPENDENT * self.typical]]
            spanning = (one for one in hopeful if np.linalg.cond(self.x[one]) < SPANNING)
            members = max((self._grow(one, rest) for one in spanning), key=len, default=rest[:0])
            if len(members) >= needed:
                return least_squares(self.x[members], self.y[members])
        return None

    def _preferences(self, x: Array, y: Array, modes: int) -> Iterator[Array]:
        """Random bases, and in high dimension bases of rows that a soft fit puts together."""
        most_trials = max(BATCHES[0], MOST_ENTRIES // x.size)
        count = min(modes, 8, len(x) // self.n)
        for trials in BATCHES:
            yield self.rng.random((min(trials, most_trials), len(x)))
            if self.n >= MANY_STATES and count > 1:
                misses = misfit(soft_fits(x, y, count, 4, self.rng), x, y)
                ranks = np.log(misses + 1e-12).reshape(-1, len(x))
                jitters = np.linspace(0, 1, 8)[:, None, None]
                noise = jitters * self.rng.standard_normal((len(jitters), *ranks.shape))
                yield (ranks + noise).reshape(-1, len(x))

    def _grow(self, members: Array, rest: Array) -> Array:
        """The rows that agree with the matrix through `members`, refitting as they join."""
        for slack in SLACKS:
            matrix = least_squares(self.x[members], self.y[members])
            members = self._inliers(matrix, rest, min(slack, max(1.0, COARSE / self.typical)))
            if len(members) <= self.n:
                break
        return members

    def _inliers(self, matrix: Array, rows: Array, slack: float = 1.0) -> Array:
        near = misfit(matrix, self.x[rows], self.y[rows]) <= slack * self.tolerance[rows]
        return np.asarray(rows[near])

    def _soft(self, rows: Array, count: int) -> Array:
        """The best of some soft clusterings, on a dozen rows for each parameter."""
        rows = self.rng.permutation(rows)[: 12 * count * self.n + 40]
        x, y = self.x[rows], self.y[rows]
        starts = int(np.clip(MOST_ENTRIES // (8 * count * x.size), 1, 8))
        fits = soft_fits(x, y, count, starts, self.rng)
        best: Array = fits[(misfit(fits, x, y).min(axis=1) ** 2).sum(axis=1).argmin()]
        return best


def _counts(most: int) -> list[int]:
    """Every count from 2 to 8, and then doubling ones up to `most`."""
    return sorted({min(count, most) for count in (*range(2, 9), 16, 32, 64) if most > 1})


# Finds pairs of one mode from their linear dependence.
#
# The stacked vectors `(x, y)` of one mode lie in a subspace of dimension `n`, so any `n + 1` of
# them are dependent, while a mixed set of that size is not. Write every pair in a basis of up to
# `2n` pairs: if `n` of these share a mode, its other pairs have only `n` coefficients. That is far
# likelier than drawing `n` pairs of one mode outright (information-set decoding).


def coordinates(x: Array, y: Array, tolerance: float) -> Array:
    """The stacked pairs, in orthonormal coordinates of the space that they span."""
    left, values, _ = np.linalg.svd(np.hstack([x, y]), full_matrices=False)
    spanning: Array = left[:, values > tolerance * len(x) ** 0.5]
    return spanning


def likely_circuits(
    points: Array, preference: Array, dimension: int, count: int
) -> tuple[Array, Array]:
    """The `count` sets of `dimension + 1` rows that are nearest to dependent, and how near.

    Each row of `preference` ranks the points; the first ones form one basis.
    """
    trials, (size, rank) = len(preference), points.shape
    bases = np.argsort(preference, axis=1)[:, :rank]
    jitter = 1e-15 * np.cos(np.arange(rank * rank).reshape(rank, rank) ** 2.0)
    sizes = np.ones((trials, size, rank + 1))
    frames = points[bases] + jitter  # a dependent basis then shows its own circuit
    frames[np.linalg.slogdet(frames).sign == 0] = np.eye(rank)
    sizes[..., :rank] = np.abs(points @ np.linalg.inv(frames))
    ordered = np.sort(sizes, axis=-1)
    scores = ordered[..., -dimension - 2] / ordered[..., -dimension - 1].clip(1e-300)
    np.put_along_axis(scores, bases, np.inf, axis=1)
    rows = scores.argmin(axis=1)
    least = scores[np.arange(trials), rows]
    best = np.argsort(least)[:count]
    members = np.column_stack([bases[best], rows[best]])
    support = np.argsort(sizes[best, rows[best]], axis=-1)[:, -dimension - 1 :]
    return np.take_along_axis(members, support, axis=1), least[best]


# Hidden modes by alternation: give each row to a matrix, and refit each matrix to its rows.


SOFT_STEPS = 40
RIDGE = 1e-10  # keeps the equations of a matrix solvable when it has lost all of its rows
BLUR = 0.1  # of the mean squared residual: closer fits than this count as equally good


def misfit(matrices: Array, x: Array, y: Array) -> Array:
    """`|y − Ax|` for each matrix of a stack and each row, for data of size about 1."""
    errors = (y.T - matrices @ x.T).swapaxes(-1, -2)
    lengths: Array = np.sqrt(row_dots(errors, errors))
    return lengths


def soft_fits(x: Array, y: Array, count: int, starts: int, rng: np.random.Generator) -> Array:
    """From each random start, `count` matrices by reweighting with ever harder assignments."""
    weights = rng.exponential(size=(starts, count, len(x))) ** 2
    ridge = RIDGE * np.eye(x.shape[1])
    for step in range(SOFT_STEPS):
        weighted = x.T * (weights / weights.mean(axis=-1, keepdims=True))[..., None, :]
        matrices: Array = np.linalg.solve(weighted @ x + ridge, weighted @ y).swapaxes(-1, -2)
        squares = misfit(matrices, x, y) ** 2
        least = squares.min(axis=1, keepdims=True)
        floor = BLUR * least.mean(axis=-1, keepdims=True) + 1e-24
        hardness = 2 + 2 * step / SOFT_STEPS
        shares = ((least + floor) / (squares + floor)) ** hardness
        shares /= shares.sum(axis=1, keepdims=True)
        weights = shares / np.sqrt(squares + floor) + 1e-30  # as for least absolute deviations
    return matrices


def refit(matrices: Array, x: Array, y: Array, steps: int, noise: float = np.inf) -> Array:
    """Fit each matrix to the rows that it explains best, and drop those that have none.

    Rows far beyond both the `noise` and the usual residual are left out, since they may be those
    of a mode that is still missing.
    """
    owners = None
    for _ in range(steps):
        misses = misfit(matrices, x, y)
        previous, owners, least = owners, misses.argmin(axis=0), misses.min(axis=0)
        owners[least > max(3 * noise, 8 * np.median(least))] = -1
        if previous is not None and np.array_equal(previous, owners):
            break
        in_use = np.unique(owners[owners >= 0])
        matrices = np.array([least_squares(x[owners == j], y[owners == j]) for j in in_use])
    return matrices
