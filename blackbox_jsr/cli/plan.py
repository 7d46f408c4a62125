"""`blackbox-jsr plan`."""

import json
from typing import Any

import click

from ..errors import InputError
from . import options as shared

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
