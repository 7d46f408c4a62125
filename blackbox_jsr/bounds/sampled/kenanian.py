"""The bound of Kenanian, Balkan, Jungers and Tabuada."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from ...common import checks
from ...common.arrays import unpack
from ...errors import InputError
from ...registry import built_in, register
from ...templates.base import LyapunovTemplate
from ...templates.polynomial import closed_form_inflation
from .base import inflate
from .observation import Observation
from .scenario import ScenarioBound, noisy_ratio, violation_mass


@register("kenanian")
@built_in
class Kenanian(ScenarioBound):
    """The first black-box bound (Automatica 2019), for quadratic functions.

    Parameters
    ----------
    eta
        `P` has the least `λmax` at `1 + eta` times the optimal rate.

    References
    ----------
    Kenanian, Balkan, Jungers, Tabuada, Automatica, 2019. Under noise: Banse, Wang, Jungers,
    arXiv:2302.05249.
    """

    assumptions: ClassVar[tuple[str, ...]] = (
        *ScenarioBound.assumptions,
        "Kenanian's proof, which has a published gap (Berger and Wang, Automatica 142:110412)",
    )

    eta: float = 0.0

    def __attrs_post_init__(self) -> None:
        checks.number(self.eta, "eta")

    def check(self, template: LyapunovTemplate, noise: float) -> None:
        """Only a quadratic template will do."""
        if template.full_lift_degree != 1:
            raise InputError(
                f"Kenanian holds for Quadratic only, not for {type(template).__name__}. "
                "ChanceConstrained is its counterpart for SOS and other templates."
            )

    def growth(self, seen: Observation, risk: float) -> float:
        """The sampled ratio, times the closed-form inflation."""
        mass = violation_mass(seen, seen.parameters + 1, risk)
        eigenvalues = np.linalg.eigvalsh(unpack(seen.function.parameters))
        return inflate(noisy_ratio(seen), closed_form_inflation(eigenvalues, mass))

    @cached_property
    def rate_slack(self) -> float:
        """`eta`."""
        return self.eta
