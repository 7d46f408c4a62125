"""Options that several commands share, and what they build."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any, get_args

import click

from ..data.trajectories import Trajectories
from ..errors import InputError, JSRWarning
from ..sampling.batch import Kind

Command = Callable[..., Any]

MODEL = ("modes", "noise", "min_mode_probability", "min_density")
FILE = ("layout", "states", "axes", "variable", "sheet")
SIMULATOR = ("dimension", "kind", "workers", "checkpoint")


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: reduce(
        lambda wrapped, option: option(wrapped), reversed(options), command
    )


sampling_options = _together(
    click.option("--modes", type=int, help="Upper bound on the number of modes."),
    click.option("--min-mode-probability", type=float, help="Least probability of a mode."),
    click.option(
        "--min-density", type=float, help="Least density of initial directions, over uniform."
    ),
    click.option(
        "--length", type=int, help="Steps in a trajectory; for a file, between its two ends."
    ),
)
noise_option = click.option("--noise", type=float, help="Largest error of a recorded state.")
confidence_option = click.option(
    "--confidence", type=float, help="Probability that the result holds.  [default: 0.95]"
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print strict JSON alone.")
file_options = _together(
    click.option("--layout", type=click.Choice(["long", "wide"]), help="Layout of a table."),
    click.option("--states", help="State columns, by name or number, with commas."),
    click.option("--axes", help="Axes of an array, as in state,step,trajectory."),
    click.option("--variable", help="Array of an .npz or .mat file, or two as x,y."),
    click.option("--sheet", help="Sheet of a workbook."),
)
simulator_options = _together(
    click.option("--simulator", metavar="MODULE:FUNCTION", help="Run this function for samples."),
    click.option("--dimension", type=int, help="Number of states."),
    click.option(
        "--kind", type=click.Choice(get_args(Kind)), help="Form of the function.  [default: step]"
    ),
    click.option("--workers", type=click.IntRange(1), help="Processes that run it."),
    click.option("--checkpoint", type=click.Path(), help="File from which a killed run resumes."),
    click.option("--samples", type=int, help="Trajectories to run, or to take from a file."),
    click.option("--seed", type=click.IntRange(0), help="Seed of all randomness."),
)


def given(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    return {name: options[name] for name in names if options.get(name) is not None}


def require(options: dict[str, Any], *names: str) -> None:
    """Refuse to go on without the named options."""
    if missing := [f"--{name}" for name in names if options.get(name) is None]:
        raise click.UsageError(f"Missing {' and '.join(missing)}.")


def forbid(options: dict[str, Any], names: tuple[str, ...], because: str) -> None:
    """Refuse options that would have no effect."""
    for name in given(options, *names):
        raise click.UsageError(f"--{name.replace('_', '-')} {because}.")


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Find out before the work that a result could not be kept, or would replace an input."""
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        target = Path(path).resolve()
        if target in taken:
            raise InputError(f"{path}: this run already uses that file. Give another name.")
        if target.is_dir() or not os.access(target.parent, os.W_OK):
            raise InputError(f"{path}: cannot be written. Check that its folder exists.")
        taken.add(target)


def describe(data: Trajectories) -> str:
    """What was read or run."""
    return f"{len(data)} trajectories of length {data.length}, states {', '.join(data.names)}"


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show the library's warnings on standard error, without a file and a line."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        click.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings(action="always", category=JSRWarning):
        warnings.showwarning = show
        yield
