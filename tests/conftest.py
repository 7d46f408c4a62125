import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

import blackbox_jsr as bj
from blackbox_jsr import registry

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """What a test registers is gone after it."""
    copy = {kind: registry.registered(kind) for kind in registry.KINDS}
    monkeypatch.setattr(registry, "_classes", copy)


@pytest.fixture(scope="session")
def data():
    from helpers import STABLE

    return bj.Trajectories(bj.MatrixSampler(STABLE).draw(600, rng=0).states, modes=2)
