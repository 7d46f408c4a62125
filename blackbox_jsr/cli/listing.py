"""`blackbox-jsr list`."""

import click

from ..errors import JSRError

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
