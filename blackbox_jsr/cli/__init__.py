"""The `blackbox-jsr` command."""

import io
import sys
from typing import Any

import click

from .._version import __version__
from ..errors import JSRError
from .certify import certify
from .design import design
from .estimate import estimate
from .listing import listing
from .options import plain_warnings
from .plan import plan
from .sample import sample
from .verify import verify


class _Refusal(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a legacy terminal lacks some symbols
                stream.reconfigure(errors="replace")
        try:
            with plain_warnings():
                return super().invoke(ctx)
        except JSRError as error:
            raise _Refusal(str(error)) from error
        except KeyboardInterrupt:
            ctx.exit(130)


@click.group(
    "blackbox-jsr",
    cls=_Commands,
    commands=[certify, estimate, verify, design, sample, plan, listing],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="blackbox-jsr")
def main() -> None:
    """Is a switched linear system stable? Bound its joint spectral radius from trajectories."""
