"""The commands that say who is an admin."""

from typing import Annotated

import typer
from typer import Argument, Option

app = typer.Typer()

AdminEmail = Annotated[str, Argument(metavar="EMAIL", help="The admin's e-mail address.")]


@app.command()
def invite_admin(name: Annotated[str, Argument(help="As the logs will show it.")], email: AdminEmail) -> None:
    """E-mail someone an invitation to be an admin in the console.

    The service is at TRIALWATCH_URL, and the token is TRIALWATCH_ADMIN_TOKEN.
    """
    from trialwatch.cli.admins import invite

    invite(name, email)


@app.command()
def admins() -> None:
    """List everyone who has been invited to be an admin."""
    from trialwatch.cli.admins import show_all

    show_all()


@app.command()
def revoke_admin(email: AdminEmail) -> None:
    """End an admin's rights, or withdraw their invitation."""
    from trialwatch.cli.admins import revoke

    revoke(email)


@app.command()
def recover_admin(email: AdminEmail, reason: Annotated[str, Option(help="How you know that they asked.")]) -> None:
    """E-mail a recovery link to an admin who cannot sign in."""
    from trialwatch.cli.admins import recover

    recover(email, reason)
