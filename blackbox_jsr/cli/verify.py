"""`blackbox-jsr verify`."""

import sys
from typing import Any

import click

from ..errors import VerificationError
from . import options as shared


@click.command()
@click.argument("certificate", type=click.Path())
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path())
@shared.sampling_options
@shared.noise_option
@shared.file_options
@shared.log_options
def verify(certificate: str, files: tuple[str, ...], **options: Any) -> None:
    """Recompute CERTIFICATE from the runs in FILE, with no solver.

    The assumptions default to the certificate's. Options that say how to read the file must be
    given again, and so must a --dt that differs from the file's clock. Exits with 1 if the bound
    does not follow.
    """
    from ..certificates.certificate import Certificate

    try:
        claimed = Certificate.load(certificate)
        stated = claimed._provenance
        if stated.log is None:
            options["length"] = options["length"] or stated.length
        assumed = {name: value or None for name, value in stated.assumed.items()}
        data, summary = shared.read_files(
            files, options, stated.log is not None, assumed | {"noise": stated.noise}
        )
        click.echo(summary)
        report = claimed.verify(data)
    except VerificationError as error:
        click.echo(f"Not verified. {error}", err=True)
        sys.exit(1)
    click.echo(claimed)
    click.echo(report)
