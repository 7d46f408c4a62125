"""`blackbox-jsr design`."""

import json
import sys
from typing import Any

import click

from . import options as shared


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path())
@click.option("--modes", type=int, help="Number of modes, or an upper bound on it.")
@click.option("--min-mode-probability", type=float, help="Least probability of a mode.")
@shared.noise_option
@click.option("--switching", metavar="RULE", help=shared.RULES)
@shared.confidence_option
@shared.solver_option
@shared.json_option
@click.option("--require-stable", is_flag=True, help="Exit with 1 unless the gain is proved.")
@click.option(
    "--output", "-o", type=click.Path(), help="Save the certificate, with the gain, here."
)
@click.option("--seed", type=click.IntRange(0), help="Seed of the search for the modes.")
@shared.file_options
@shared.log_options
def design(files: tuple[str, ...], **options: Any) -> None:
    """Find a gain u = Kx that stabilises all the modes of the log in FILE."""
    from ..feedback import design_feedback
    from .rules import switching_of

    shared.check_outputs([options["output"]], list(files))
    switching = switching_of(options["switching"])
    log, summary = shared.read_files(files, options, True)
    click.echo(summary, err=options["as_json"])
    settings = shared.given(options, "confidence", "solver")
    found = design_feedback(log, switching=switching, rng=options["seed"], **settings)
    certificate = found.certificate
    if options["as_json"]:
        ends = {
            key: json.loads(certificate.to_json())[key]
            for key in ("upper", "lower", "verdict", "confidence", "reason", "dt", "decay_time")
        }
        click.echo(json.dumps({"gain": found.gain.tolist()} | ends))
    else:
        click.echo(found)
    if options["output"]:
        certificate.save(options["output"])
    if options["require_stable"] and not certificate.upper < 1:
        sys.exit(1)
