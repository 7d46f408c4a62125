"""The names and values of options, which the command line needs before it imports anything else."""

from typing import Literal

Layout = Literal["long", "wide", "rows", "run"]
Gaps = Literal["cut", "keep"]
Kind = Literal["step", "trajectory", "vectorized"]  # of a simulator's function

ROLES = ("states", "run", "time", "mode", "node", "inputs", "ignore")  # of a column
OF_A_LOG = ("noise_std", "disturbance", "disturbance_std", "offset", "lags", "order", "dt")
