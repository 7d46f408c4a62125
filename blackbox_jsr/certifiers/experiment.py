"""The path under which `Experiment` was released."""

from ..experiment.experiment import Experiment

__all__ = ["Experiment"]
