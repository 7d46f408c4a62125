"""Bounds on the joint spectral radius of a switched linear system, from sampled trajectories."""

from . import gallery, testing
from ._version import __version__
from .api import certify
from .bounds.base import ConfidenceBound
from .bounds.chance_constrained import ChanceConstrained
from .bounds.holdout import Holdout
from .bounds.kenanian import Kenanian
from .bounds.observation import Observation
from .bounds.sensitivity import Sensitivity
from .certificates.certificate import Certificate
from .certificates.summary import Verdict
from .certifiers.adaptive import AdaptiveCertifier
from .certifiers.auto import AutoCertifier
from .certifiers.base import Certifier
from .certifiers.scenario import ScenarioCertifier
from .certifiers.sequential import SequentialCertifier
from .certifiers.surrogate import SurrogateCertifier
from .comparison import compare
from .data.trajectories import Trajectories
from .errors import InputError, JSRError, JSRWarning, SimulatorError, SolverError, VerificationError
from .io.load import load
from .planning import required_samples
from .registry import register
from .sampling.base import Sampler
from .sampling.matrix import MatrixSampler
from .sampling.recorded import RecordedSampler
from .sampling.simulator import SimulatorSampler
from .templates.base import LyapunovTemplate
from .templates.function import LyapunovFunction
from .templates.gram import GramTemplate
from .templates.polyhedral import Polyhedral
from .templates.quadratic import Quadratic
from .templates.sos import SOS
from .whitebox.bracket import white_box

__all__ = [
    "SOS",
    "AdaptiveCertifier",
    "AutoCertifier",
    "Certificate",
    "Certifier",
    "ChanceConstrained",
    "ConfidenceBound",
    "GramTemplate",
    "Holdout",
    "InputError",
    "JSRError",
    "JSRWarning",
    "Kenanian",
    "LyapunovFunction",
    "LyapunovTemplate",
    "MatrixSampler",
    "Observation",
    "Polyhedral",
    "Quadratic",
    "RecordedSampler",
    "Sampler",
    "ScenarioCertifier",
    "Sensitivity",
    "SequentialCertifier",
    "SimulatorError",
    "SimulatorSampler",
    "SolverError",
    "SurrogateCertifier",
    "Trajectories",
    "Verdict",
    "VerificationError",
    "__version__",
    "certify",
    "compare",
    "gallery",
    "load",
    "register",
    "required_samples",
    "testing",
    "white_box",
]
