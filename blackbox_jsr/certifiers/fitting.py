"""The path under which `Fitted` was released."""

from ..experiment.fitting import Fitted

__all__ = ["Fitted"]
