"""`blackbox-jsr certify`."""

import sys
from contextlib import ExitStack
from typing import Any

import click

from ..api import choose_certifier
from ..certificates.summary import Verdict
from ..data.storage import check_suffix
from ..data.trajectories import Trajectories
from ..io.load import load
from ..sampling.base import Sampler
from . import options as shared
from .simulators import open_simulator


@click.command()
@click.argument("file", required=False, type=click.Path())
@shared.sampling_options
@shared.noise_option
@click.option(
    "--assume-uniform", is_flag=True, default=None, help="Skip the tests of the initial states."
)
@click.option("--template", help="Such as quadratic, sos:2 or sos:2,max_condition=100.")
@click.option("--bound", help="Such as holdout, sensitivity or chance-constrained.")
@click.option("--certifier", help="Such as auto, adaptive or sequential:width=0.01.")
@shared.confidence_option
@click.option("--solver", default="auto", help="Such as clarabel, cvxopt or mosek.")
@shared.json_option
@click.option("--require-stable", is_flag=True, help="Exit with 1 on any other verdict.")
@click.option("--output", "-o", type=click.Path(), help="Save the certificate here.")
@click.option("--save-data", type=click.Path(), help="Save the trajectories here (.npz or .csv).")
@shared.file_options
@shared.simulator_options
def certify(file: str | None, **options: Any) -> None:
    """Bound the JSR from the trajectories in FILE, or from a simulator."""
    if (file is None) == (options["simulator"] is None):
        raise click.UsageError("Give either a FILE or --simulator.")
    shared.check_outputs([options["output"], options["save_data"]], [file, options["checkpoint"]])
    if options["save_data"]:
        check_suffix(options["save_data"])
    certifier = choose_certifier(options["certifier"], options["template"], options["bound"])
    settings = shared.given(options, "confidence", "samples", "length", "solver")
    with ExitStack() as stack:
        source: Sampler | Trajectories
        if file is None:
            shared.forbid(options, (*shared.FILE, "assume_uniform"), "applies to a file")
            source = stack.enter_context(open_simulator(options))
        else:
            shared.forbid(options, shared.SIMULATOR, "applies to --simulator")
            source = load(
                file,
                **shared.given(options, *shared.MODEL, *shared.FILE, "length", "assume_uniform"),
            )
            click.echo(f"Read {shared.describe(source)}.", err=options["as_json"])
        stack.enter_context(shared.plain_warnings())
        certificate = certifier.certify(source, rng=options["seed"], **settings)
    click.echo(certificate.to_json().rstrip() if options["as_json"] else certificate)
    if options["save_data"] and certificate.data is not None:
        certificate.data.save(options["save_data"])
    if options["output"]:
        certificate.save(options["output"])
        if file is None and not options["save_data"]:
            click.echo("Warning: verifying needs the samples, which --save-data keeps.", err=True)
    if options["require_stable"] and certificate.verdict != Verdict.STABLE:
        sys.exit(1)
