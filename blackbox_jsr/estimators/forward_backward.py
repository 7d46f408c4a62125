"""The probabilities of hidden modes that follow a Markov chain, given each row's likelihoods.

References
----------
Baum, Petrie, Soules, Weiss, Ann. Math. Statist. 41, 1970. Särkkä, García-Fernández, IEEE Trans.
Automat. Control 66, 2021, for the recursions as products that are taken in pairs.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array


class Posterior(NamedTuple):
    """The first two have shape `(N, q)`."""

    filtered: Array  # the probability of each mode, given the rows up to this one
    smoothed: Array  # given all the rows
    pairs: Array  # of each mode before and each mode now, given all: shape `(N, q, q)`
    log_likelihoods: Array  # of each row, given those before


def forward_backward(log_densities: Array, transitions: Array, follows: Array) -> Posterior:
    """A row that `follows` no other draws its mode from the stationary distribution."""
    peaks = log_densities.max(axis=1)
    densities = np.exp(log_densities - peaks[:, None])
    priors = np.where(follows[:, None, None], transitions, stationary(transitions))
    steps = priors * densities[:, None]
    filtered = _running_products(steps)
    # Rolled, since the first row ignores what is before it, and passes nothing back to the last.
    forward = np.roll(filtered, 1, axis=0)
    backward = _running_products(np.roll(steps, -1, axis=0)[::-1].mT)[::-1]
    joint = forward[:, :, None] * steps
    pairs, likelihoods = _normalised(joint * backward[:, None]), np.einsum("tij->t", joint)
    return Posterior(filtered, np.einsum("tij->tj", pairs), pairs, peaks + np.log(likelihoods))


def stationary(transitions: Array) -> Array:
    """The distribution `π = π·P`."""
    count = len(transitions)
    shares = np.linalg.solve((np.eye(count) - transitions + 1).T, np.ones(count)).clip(1e-100)
    return np.asarray(shares / shares.sum())


def _running_products(matrices: Array) -> Array:
    """The rows `1ᵀ·M[0]·…·M[t]`, each scaled to sum to 1. Halving keeps the work linear."""
    products = np.empty(matrices.shape[:2])
    products[0] = matrices[0].sum(axis=0)
    if len(matrices) > 1:
        products[1::2] = _running_products(_normalised(matrices[:-1:2] @ matrices[1::2]))
        products[2::2] = np.einsum("ti,tij->tj", products[1:-1:2], matrices[2::2])
    return _normalised(products)


def _normalised(arrays: Array) -> Array:
    flat = arrays.reshape(len(arrays), -1)
    return np.asarray((flat / (flat @ np.ones((flat.shape[1], 1)))).reshape(arrays.shape))
