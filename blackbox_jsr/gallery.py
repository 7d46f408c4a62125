"""Small matrix sets from the literature, each with its joint spectral radius."""

import math
from typing import Any

import attrs

from .common import checks
from .common.arrays import Array
from .sampling.base import MatrixSampler

__all__ = [
    "System",
    "ahmadi_jungers",
    "golden_pair",
    "nilpotent_pair",
    "paper_example",
    "parrilo_jadbabaie",
    "systems",
]


@attrs.frozen(eq=False)
class System:
    """A set of modes, its JSR, and where it was published."""

    name: str
    matrices: Array = attrs.field(converter=checks.mode_matrices, repr=False)
    jsr: float
    source: str

    def sampler(self, **options: Any) -> MatrixSampler:
        """The system as a black box. The options are those of `MatrixSampler`."""
        return MatrixSampler(self.matrices, **options)


paper_example = System(
    "paper_example",
    [[[1, 0], [1, 0]], [[0, 1], [0, -1]]],
    1.0,
    "Parrilo, Jadbabaie, Linear Algebra Appl. 428 (2008) 2385-2402, Ex. 2.8",
)
"""The example of Rubbens, Wang and Jungers. No quadratic function shows less than √2."""

parrilo_jadbabaie = System(
    "parrilo_jadbabaie",
    [
        [[0, 1, 7, 4], [1, 6, -2, -3], [-1, -1, -2, -6], [3, 0, 9, 1]],
        [[-3, 3, 0, -2], [-2, 1, 4, 9], [4, -3, 1, 1], [1, -5, -1, -2]],
        [[1, 4, 5, 10], [0, 5, 1, -4], [0, -1, 4, 6], [-1, 5, 0, 1]],
    ],
    8.914964143716157,
    "Parrilo, Jadbabaie, Linear Algebra Appl. 428 (2008) 2385-2402, Ex. 5.4",
)
"""Three modes with four states. Quadratic functions give 9.761, and SOS(2) gives 8.92."""

ahmadi_jungers = System(
    "ahmadi_jungers",
    [[[-1, -1], [-4, 0]], [[3, 3], [-2, 1]]],
    3.9173847151482413,
    "Ahmadi, Jungers, Parrilo, Roozbehani, SIAM J. Control Optim. 52 (2014) 687-717, Ex. 5.4",
)
"""The product of the two modes attains the JSR."""

golden_pair = System(
    "golden_pair",
    [[[1, 1], [0, 1]], [[1, 0], [1, 1]]],
    (1 + math.sqrt(5)) / 2,
    "Blondel, Nesterov, Theys, Linear Algebra Appl. 394 (2005) 91-107, p. 102",
)
"""Two shears, whose JSR is the golden ratio."""

nilpotent_pair = System(
    "nilpotent_pair",
    [[[0, 1], [0, 0]], [[0, 0], [1, 0]]],
    1.0,
    "Ahmadi, Parrilo, IEEE CDC 2012, 731-733, Ex. 2.1",
)
"""Each mode alone dies out in two steps; switching keeps the state alive."""

systems = (paper_example, parrilo_jadbabaie, ahmadi_jungers, golden_pair, nilpotent_pair)
"""All of the above."""
