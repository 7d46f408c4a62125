"""What a bound is computed from."""

import math

import attrs
import numpy as np

from .._arrays import Array, row_norms
from ..data.pairs import Pairs
from ..errors import InputError
from ..templates.function import LyapunovFunction


@attrs.frozen
class Observation:
    """A Lyapunov function, and what the samples that judge it show.

    Attributes
    ----------
    function
        The function `ν`.
    samples
        How many samples judge it (`N`, or `N_v` for a bound with a training part).
    weight
        Least probability of a mode sequence, times the least density of directions (`w`).
    ratio
        An upper bound on `ν(Ax) / ν(x)` over the samples, with noise allowed for (`γ^l`).
    norm
        An upper bound on `|Ax| / |x|` over the samples, with noise allowed for (`λ*`).
    recorded_ratio
        The largest `ν(y) / ν(x)` as recorded.
    noise
        The largest noise on `y`, once `|x|` is scaled to 1 (`W`).
    """

    function: LyapunovFunction
    samples: int
    weight: float
    ratio: float
    norm: float
    recorded_ratio: float
    noise: float = 0.0
    runners_up: tuple[float, ...] = attrs.field(default=(), kw_only=True, repr=False)

    @property
    def ratios(self) -> tuple[float, ...]:
        """The bound's `ratios_needed` largest ratios, largest first, with noise allowed for."""
        return (self.ratio, *self.runners_up)

    @property
    def dimension(self) -> int:
        """The number of states (`n`)."""
        return self.function.dimension

    @property
    def parameters(self) -> int:
        """The number of parameters of the template (`k`)."""
        return len(self.function.parameters)


def observe(function: LyapunovFunction, pairs: Pairs) -> Observation:
    """Evaluate a function on every pair. The solver has no say here."""
    _, norm, noise = pairs.extremes
    scale, template = norm or 1.0, function.template
    recorded = worst = 0.0
    for index, chunk in enumerate(pairs.chunks()):
        y = chunk.y / scale
        above, below = function.values(y), function.values(chunk.x)
        if not index:
            _check_constants(function, chunk.x[:256])
        recorded = max(recorded, _largest_ratio(above, below))
        if noise and recorded < math.inf:
            gauges = np.maximum(above, 0) ** (1 / template.degree)
            allowed = template.largest_near(function.parameters, y, gauges, chunk.noise / scale)
            worst = max(worst, _largest_ratio(allowed, below ** (1 / template.degree)))
    recorded = recorded ** (1 / template.degree)
    return Observation(
        function,
        len(pairs),
        pairs.weight,
        max(worst, recorded) * scale,
        norm,
        recorded * scale,
        noise,
    )


def _largest_ratio(above: Array, below: Array) -> float:
    """+inf where a ratio is undefined: Python's `max` would pass over a NaN."""
    ratio = float((above / below).max()) if below.min() > 0 else math.inf
    return math.inf if math.isnan(ratio) else ratio


def _check_constants(function: LyapunovFunction, x: Array) -> None:
    least, most, lipschitz = function.constants
    gauges, slack = function.gauges(x), 1e-6 * most
    steep = np.abs(np.diff(gauges)) > lipschitz * row_norms(np.diff(x, axis=0)) + slack
    if not least - slack <= gauges.min() <= gauges.max() <= most + slack or steep.any():
        raise InputError(
            f"The constants of {type(function.template).__name__} do not hold on the samples. "
            "blackbox_jsr.testing.check_template says which is false."
        )
