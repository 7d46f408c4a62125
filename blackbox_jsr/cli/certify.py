"""`blackbox-jsr certify`."""

import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from .._choices import OF_A_LOG
from ..errors import JSRError
from . import options as shared

if TYPE_CHECKING:
    from ..data.log import Log
    from ..data.trajectories import Trajectories
    from ..graphs.markov import Markov
    from ..graphs.switching import Switching
    from ..sampling.base import Sampler


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...", type=click.Path())
@shared.sampling_options
@shared.noise_option
@click.option(
    "--assume-uniform", is_flag=True, default=None, help="Skip the tests of the initial states."
)
@click.option("--template", help="Such as quadratic, sos:2 or sos:2,max_condition=100.")
@click.option("--bound", help="Such as holdout or sensitivity; for a log, such as hidden.")
@shared.estimator_option
@click.option("--certifier", help="Such as auto, log, adaptive or sequential:width=0.01.")
@shared.switching_option
@shared.confidence_option
@shared.solver_option
@shared.json_option
@click.option("--require-stable", is_flag=True, help="Exit with 1 on any other verdict.")
@click.option("--output", "-o", type=click.Path(), help="Save the certificate here.")
@click.option("--save-data", type=click.Path(), help="Save the runs here (.npz or .csv).")
@shared.file_options
@shared.log_options
@shared.simulator_options
def certify(files: tuple[str, ...], **options: Any) -> None:
    """Bound the JSR from the runs in FILE, or from a simulator.

    Under --switching markov:..., it is the mean-square rate instead.

    FILE may also be a folder, a pattern, or one file for each run. Runs that cannot be
    trajectories from random states, such as one long run, are read as a log. If a log cannot
    be settled, an estimate is printed too. It has no say in the exit status.
    """
    from .. import api
    from ..api import choose_certifier
    from ..certificates.summary import Verdict
    from ..certifiers.log import LogCertifier
    from ..data.log import Log
    from ..data.storage import check_suffix
    from .rules import switching_of
    from .simulators import open_simulator

    if bool(files) == (options["simulator"] is not None):
        raise click.UsageError("Give either a FILE or --simulator.")
    shared.check_outputs([options["output"], options["save_data"]], [*files, options["checkpoint"]])
    if options["save_data"]:
        check_suffix(options["save_data"])
    method = {name: options[name] for name in ("certifier", "template", "bound", "estimator")}
    switching = switching_of(options["switching"])
    chosen = choose_certifier(**method, by_modes=True)
    settings = shared.given(options, "confidence", "samples", "length", "solver")
    with ExitStack() as stack:
        source: Sampler | Trajectories | Log
        if files:
            shared.forbid(options, shared.SIMULATOR, "applies to --simulator")
            either = chosen.takes_logs or shared.given(options, *OF_A_LOG, "inputs", "node")
            needs_log = switching or (isinstance(chosen, LogCertifier) and chosen.bound)
            log = True if needs_log else None if either else False
            source, summary = shared.read_files(files, options, log)
            click.echo(summary, err=options["as_json"])
            if not source.random_starts:
                settings.pop("length", None)  # it has said how to read the file
        else:
            shared.forbid(
                options, (*shared.FILE, *OF_A_LOG, "log", "assume_uniform"), "applies to a file"
            )
            source = stack.enter_context(open_simulator(options))
        certificate = api.certify(
            source, switching=switching, rng=options["seed"], **method, **settings
        )
    click.echo(certificate.to_json().rstrip() if options["as_json"] else certificate)
    if options["save_data"] and certificate.data is not None:
        certificate.data.save(options["save_data"])
    if options["output"]:
        certificate.save(options["output"])
        if not files and not options["save_data"]:
            click.echo("Warning: verifying needs the samples, which --save-data keeps.", err=True)
    if certificate.verdict == Verdict.INCONCLUSIVE and isinstance(source, Log):
        _show_estimate(source, switching, options)
    if options["require_stable"] and certificate.verdict != Verdict.STABLE:
        sys.exit(1)


def _show_estimate(
    log: "Log", switching: "Switching | Markov | None", options: dict[str, Any]
) -> None:
    from ..estimates.estimation import estimate

    settings = shared.given(options, "estimator", "solver")
    try:
        text = str(estimate(log, switching=switching, rng=options["seed"], **settings))
    except JSRError as error:
        text = f"There is none either: {error}"
    click.echo(f"\nWith no proof, the estimate:\n{text}", err=options["as_json"])
