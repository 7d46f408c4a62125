"""The public names. `blackbox_jsr` hands them out, and imports this module on first use."""

from . import gallery, testing
from ._version import __version__
from .api import certify
from .bounds.modes.averaging import AveragingBound
from .bounds.modes.base import ModeBound
from .bounds.modes.envelope import EnvelopeBound
from .bounds.modes.hidden import HiddenBound
from .bounds.modes.instruments import InstrumentBound
from .bounds.modes.labelled import LabelledBound
from .bounds.modes.odds import OddsBound
from .bounds.sampled.base import ConfidenceBound
from .bounds.sampled.chance_constrained import ChanceConstrained
from .bounds.sampled.holdout import Holdout
from .bounds.sampled.kenanian import Kenanian
from .bounds.sampled.observation import Observation
from .bounds.sampled.sensitivity import Sensitivity
from .certificates.certificate import Certificate
from .certificates.summary import Verdict
from .certifiers.adaptive import AdaptiveCertifier
from .certifiers.auto import AutoCertifier
from .certifiers.base import Certifier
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
from .estimators.prediction_error import PredictionError
from .estimators.state_space import StateSpace, StateSpaceEstimator
from .experiment.fitting import fit
from .feedback import design_feedback
from .graphs.markov import Markov
from .graphs.switching import Switching
from .loading import load, load_log
from .planning import required_samples
from .region import Region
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
    "AveragingBound",
    "Certificate",
    "Certifier",
    "ChanceConstrained",
    "ConfidenceBound",
    "EnvelopeBound",
    "Estimate",
    "Gauge",
    "GramTemplate",
    "HiddenBound",
    "HiddenModes",
    "Holdout",
    "InputError",
    "InstrumentBound",
    "InstrumentalVariables",
    "JSRError",
    "JSRWarning",
    "Kenanian",
    "LabelledBound",
    "LeastSquares",
    "Log",
    "LogCertifier",
    "LyapunovFunction",
    "LyapunovTemplate",
    "Markov",
    "MatrixSampler",
    "ModeBound",
    "ModeEstimator",
    "Observation",
    "OddsBound",
    "PathComplete",
    "Polyhedral",
    "PredictionError",
    "Quadratic",
    "RecordedSampler",
    "Region",
    "Sampler",
    "ScenarioCertifier",
    "Sensitivity",
    "SequentialCertifier",
    "SimulatorError",
    "SimulatorSampler",
    "SolverError",
    "StateSpace",
    "StateSpaceEstimator",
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
