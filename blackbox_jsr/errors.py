"""Every error and warning that the library raises."""


class JSRError(Exception):
    """Base of every error of this library."""


class InputError(JSRError, ValueError):
    """An argument, a file or a data set cannot be used as given."""


class SolverError(JSRError):
    """The solver that was asked for cannot be used."""


class SimulatorError(JSRError):
    """A simulator raised, or returned something that is not a finite state."""


class VerificationError(JSRError):
    """A certificate does not follow from the data."""


class ConformanceError(JSRError, AssertionError):
    """A part fails a check of `blackbox_jsr.testing`."""


class JSRWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it."""
