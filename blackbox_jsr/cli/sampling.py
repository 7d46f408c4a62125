"""The commands for before an experiment: `blackbox-jsr list`, `plan` and `sample`."""

import json
from pathlib import Path
from typing import Any

import click

from ..errors import InputError, JSRError
from . import options as shared

MAIN_SOLVERS = ("mosek", "clarabel", "cvxopt")


@click.command("list")
def listing() -> None:
    """Show the registered parts, and which solvers work."""
    from .. import registry
    from ..engine.solvers import obstacle, solver_names

    for kind in registry.KINDS:
        click.echo(f"{kind.capitalize()}s")
        for name in registry.names(kind):
            try:
                summary = (registry.lookup(kind, name).__doc__ or "").strip().partition("\n")[0]
            except JSRError as error:
                summary = f"broken. {error}"
            click.echo(f"  {name:<19} {summary}".rstrip())
    click.echo("Solvers")
    for name in dict.fromkeys([*MAIN_SOLVERS, *solver_names()]):
        reason = obstacle(name)
        if name in MAIN_SOLVERS or reason is None:
            click.echo(f"  {name:<19} {'works' if reason is None else f'unavailable: {reason}'}")


METHODS = ("surrogate", "holdout", "chance-constrained", "kenanian", "sensitivity")


@click.command()
@click.option("--dimension", type=int, required=True, help="Number of states.")
@shared.sampling_options
@shared.length_option
@click.option(
    "--margin",
    type=float,
    required=True,
    help="Allowed excess of the bound over the rate, as in 0.1.",
)
@click.option("--bound", help="One bound, or surrogate.  [default: all built-in ones]")
@click.option("--template", default="quadratic", help="Such as sos:2.")
@click.option(
    "--condition", type=float, help="Expected condition of the Lyapunov function.  [default: 1]"
)
@shared.confidence_option
@shared.json_option
def plan(bound: str | None, as_json: bool, **options: Any) -> None:
    """How many noise-free samples a bound needs for a margin."""
    from ..planning import required_samples

    shared.require(options, "modes")
    settings, counts, refusals = shared.given(options, *options), dict[str, int](), []
    for method in [bound] if bound else METHODS:
        try:
            counts[method] = required_samples(bound=method, **settings)
        except InputError as error:
            refusals.append((method, error))
    if not counts:
        raise refusals[0][1]
    lines = [f"{method:<20}{count:>14,} samples" for method, count in counts.items()]
    click.echo(json.dumps(counts) if as_json else "\n".join(lines))
    for method, reason in refusals:
        click.echo(f"{method}: {reason}", err=True)


@click.command()
@click.option("--output", "-o", required=True, type=click.Path(), help="An .npz or .csv file.")
@click.option("--initial-only", is_flag=True, help="Write only the initial states to try, as CSV.")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@shared.sampling_options
@shared.length_option
@shared.noise_option
@shared.simulator_options
def sample(output: str, initial_only: bool, force: bool, **options: Any) -> None:
    """Run a simulator and save its trajectories, or list initial states for a test bench."""
    from ..common import checks
    from ..common.files import atomic_write
    from ..common.probability import uniform_directions
    from ..data.storage import check_suffix, write_long_table
    from .arguments import open_simulator

    suffix = check_suffix(output)
    shared.check_outputs([output], [options["checkpoint"]])
    if Path(output).exists() and not force:
        raise InputError(
            f"{output}: exists already, and may hold experiments. --force replaces it."
        )
    if not initial_only:
        if options["simulator"] is None:
            raise click.UsageError("Give --simulator, or --initial-only for a test bench.")
        with shared.plain_warnings(), open_simulator(options) as sampler:
            data = sampler.draw(
                options["samples"], rng=options["seed"], **shared.given(options, "length")
            )
        data.save(output)
        states = ", ".join(data.names)
        click.echo(
            f"Wrote {len(data)} trajectories of length {data.length}, states {states}, to {output}."
        )
        return
    shared.require(options, "dimension", "samples")
    shared.forbid(options, ("simulator", *shared.SIMULATOR[1:]), "does not go with --initial-only")
    if suffix != ".csv":
        raise InputError(f"{output}: initial states are written as .csv.")
    count, dimension = (
        checks.whole_number(options[name], name) for name in ("samples", "dimension")
    )
    initial = uniform_directions(count, dimension, checks.generator(options["seed"]))
    with atomic_write(output) as stream:
        write_long_table(stream, initial[:, None], [0])
    click.echo(
        f"Wrote {count} initial states to {output}. Run each, and add its rows with step 1, 2, ..."
    )
