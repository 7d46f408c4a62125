"""Bounds on the joint spectral radius of a switched linear system, from sampled trajectories.

References
----------
Anne Rubbens, Zheming Wang, Raphaël M. Jungers, "Data-driven stability analysis of switched
linear systems with Sum of Squares guarantees", 2021, arXiv:2105.00112.
"""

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
from .certifiers.fitting import fit
from .certifiers.log import LogCertifier
from .certifiers.scenario import ScenarioCertifier
from .certifiers.sequential import SequentialCertifier
from .certifiers.surrogate import SurrogateCertifier
from .certifiers.validation import validate
from .comparison import compare
from .data.log import Log
from .data.trajectories import Trajectories
from .errors import InputError, JSRError, JSRWarning, SimulatorError, SolverError, VerificationError
from .estimates.estimation import estimate
from .estimates.result import Estimate
from .estimators.base import ModeEstimator
from .estimators.hidden import HiddenModes
from .estimators.instrumental import InstrumentalVariables
from .estimators.least_squares import LeastSquares
from .feedback import design_feedback
from .graphs.switching import Switching
from .loading import load, load_log
from .planning import required_samples
from .registry import register
from .sampling.base import Sampler
from .sampling.matrix import MatrixSampler
from .sampling.recorded import RecordedSampler
from .sampling.simulator import SimulatorSampler
from .templates.base import LyapunovTemplate
from .templates.function import LyapunovFunction
from .templates.gauge import Gauge
from .templates.gram import GramTemplate
from .templates.path_complete import PathComplete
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
    "Estimate",
    "Gauge",
    "GramTemplate",
    "HiddenModes",
    "Holdout",
    "InputError",
    "InstrumentalVariables",
    "JSRError",
    "JSRWarning",
    "Kenanian",
    "LeastSquares",
    "Log",
    "LogCertifier",
    "LyapunovFunction",
    "LyapunovTemplate",
    "MatrixSampler",
    "ModeEstimator",
    "Observation",
    "PathComplete",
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
    "Switching",
    "Trajectories",
    "Verdict",
    "VerificationError",
    "__version__",
    "certify",
    "compare",
    "design_feedback",
    "estimate",
    "fit",
    "gallery",
    "load",
    "load_log",
    "register",
    "required_samples",
    "testing",
    "validate",
    "white_box",
]
