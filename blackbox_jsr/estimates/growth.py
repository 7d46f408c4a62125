"""The JSR of fitted modes, and of many sets near them."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..engine.solvers import Solvers
from ..graphs.cycle import stays_of
from ..graphs.graph import Graph
from ..whitebox.bracket import upper_and_products
from ..whitebox.cycles import Word, cycle_products, growth_of, growth_rates

SHORT_WORDS = 40  # all products are tried up to the length at which there are this many
WORK = 2e8  # multiplications for the eigenvalues of all the draws
FEWEST_WORDS = 3


class Growth(NamedTuple):
    """The JSR is at most `gap` above the growth along the worst of the `words`."""

    gap: float
    words: list[Word]  # closed walks that a nearby set may grow fastest along; the worst first

    @classmethod
    def of(cls, matrices: Array, rules: Graph | None, solvers: Solvers) -> "Growth":
        """By the white box. That of a single mode is its spectral radius."""
        words, upper = set(_short_words(len(matrices), rules)), 0.0
        if len(matrices) > 1:
            upper, products = upper_and_products(matrices, rules, solvers)
            words |= set(products)
        rates = {word: growth_of(matrices, word[::-1]) for word in sorted(words)}
        ranked = sorted(rates, key=lambda word: (-rates[word], len(word)))
        return cls(max(upper - rates[ranked[0]], 0.0), ranked)

    @property
    def worst_modes(self) -> list[int]:
        """Those of the worst word."""
        return list(set(self.words[0]))

    @property
    def worst_cycle(self) -> Word:
        """That word in order of time."""
        return self.words[0][::-1]

    def rate(self, matrices: Array) -> float:
        """Of one set."""
        return float(self._fastest(matrices[None])[0])

    def scattered(
        self, draws: Array, of_logits: Array | None, stretch: float, rng: np.random.Generator
    ) -> Array:
        """That of each of many sets."""
        return self._fastest(draws)

    def _fastest(self, sets: Array) -> Array:
        """The fastest growth along the words, for each set of a stack `(count, q, n, n)`."""
        count, _, n, _ = sets.shape
        affordable = max(FEWEST_WORDS, int(WORK / (count * (10 * n**3 + 3000))))
        return np.asarray(np.max([_rates(sets, word) for word in self.words[:affordable]], axis=0))


def _rates(sets: Array, word: Word) -> Array:
    return growth_rates(*cycle_products(sets, word[::-1]), len(word))


def _short_words(modes: int, rules: Graph | None) -> list[Word]:
    """The short closed walks, each once: not its rotations, nor its powers."""
    longest = max(1, int(math.log(SHORT_WORDS) / math.log(modes))) if modes > 1 else 1
    return [
        word
        for length in range(1, longest + 1)
        for word in product(range(modes), repeat=length)
        if all(word < word[shift:] + word[:shift] for shift in range(1, length))
        and (rules is None or len(rules.ends_of(stays_of(word[::-1]))) > 0)
    ]
