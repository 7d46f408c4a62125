"""`blackbox-jsr verify`."""

import math
import sys
from typing import TYPE_CHECKING, Any

import click

from ..errors import VerificationError
from . import options as shared

if TYPE_CHECKING:
    from ..certificates.certificate import Certificate
    from ..loading import Loaded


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
        data, summary = _read_as_claimed(claimed, files, options)
        click.echo(summary)
        report = claimed.verify(data)
    except VerificationError as error:
        click.echo(f"Not verified. {error}", err=True)
        sys.exit(1)
    click.echo(claimed)
    click.echo(report)


def _read_as_claimed(
    claimed: "Certificate", files: tuple[str, ...], options: dict[str, Any]
) -> "Loaded":
    """The files under the certificate's assumptions, wherever the options state none."""
    from ..data.log_storage import ERRORS

    stated = claimed._provenance
    if stated.log is None:
        options = options | {"length": options["length"] or stated.length}
        return shared.read_files(files, options, False, stated.assumed)
    lags = stated.log.lags or 1
    # A certificate has the errors of the stacked state. The reader takes those of the outputs.
    stacked = {name: stated.assumed[name] for name in ERRORS if options[name] is None}
    errors: dict[str, Any] = {
        name: size[: stated.dimension // lags] if isinstance(size, tuple) else size
        for name, size in stacked.items()
    }
    if isinstance(errors.get("noise"), float):
        errors["noise"] /= math.sqrt(lags)
    assumed = stated.assumed | errors
    assumed |= {name: assumed[name] or None for name in ("modes", "lags", "order")}
    # "auto" switches off the tests of the model, so it is believed only where nothing is bounded.
    for size in ("lags", "order"):
        is_open = any(f"{size}=auto)" in line for line in claimed.assumptions)
        if is_open and (claimed.lower, claimed.upper) == (0, math.inf):
            assumed |= {"lags": None, size: "auto"}
    loaded = shared.read_files(files, options, True, assumed)
    # Scaling the noise down and up again may have changed its last bit.
    return loaded._replace(data=loaded.data.replace(**stacked))
