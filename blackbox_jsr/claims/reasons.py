"""Why a claim gives no upper end, where it can tell by itself."""

from .._reason import Reason


class NoFunction(Reason):
    text = "no solver returned a usable Lyapunov function"


class TooFewSamples(Reason):
    text = "too few samples"


class Unboundable(Reason):
    text = "no number of samples bounds this function"


class NotOptimal(Reason):
    text = "this bound needs the exact optimum, and no solver reached it; Holdout does not"


class NoProof(Reason):
    text = "the fitted modes could not be bounded"
