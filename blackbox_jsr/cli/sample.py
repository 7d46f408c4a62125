"""`blackbox-jsr sample`."""

from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from . import options as shared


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
    from .. import _checks
    from .._files import atomic_write
    from ..data.storage import check_suffix, write_long_table
    from ..sphere import uniform_directions
    from .simulators import open_simulator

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
        _checks.whole_number(options[name], name) for name in ("samples", "dimension")
    )
    initial = uniform_directions(count, dimension, _checks.generator(options["seed"]))
    with atomic_write(output) as stream:
        write_long_table(stream, initial[:, None], [0])
    click.echo(
        f"Wrote {count} initial states to {output}. Run each, and add its rows with step 1, 2, ..."
    )
