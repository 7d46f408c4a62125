"""`blackbox-jsr verify`."""

import sys
from typing import Any

import click

from ..certificates.certificate import Certificate
from ..errors import VerificationError
from ..io.load import load
from . import options as shared


@click.command()
@click.argument("certificate", type=click.Path())
@click.argument("file", type=click.Path())
@shared.sampling_options
@shared.noise_option
@shared.file_options
def verify(certificate: str, file: str, **options: Any) -> None:
    """Recompute CERTIFICATE from the trajectories in FILE, with no solver.

    The assumptions default to the certificate's. Exits with 1 if the bound does not follow.
    """
    try:
        _verify(Certificate.load(certificate), file, options)
    except VerificationError as error:
        click.echo(f"Not verified. {error}", err=True)
        sys.exit(1)


def _verify(claimed: Certificate, file: str, options: dict[str, Any]) -> None:
    stated: dict[str, Any] = claimed._provenance.assumed
    stated["length"] = claimed._provenance.length
    data = load(file, **stated | shared.given(options, *shared.MODEL, *shared.FILE, "length"))
    click.echo(f"Read {shared.describe(data)}.")
    report = claimed.verify(data)
    click.echo(claimed)
    click.echo(report)
