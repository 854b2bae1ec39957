"""End an admin's rights, or withdraw their invitation."""

from trialwatch.cli.client import call_admins
from trialwatch.cli.options import AdminEmail
from trialwatch.cli.output import say


def command(email: AdminEmail) -> None:
    say(f"{call_admins('DELETE', email)['name']} is no longer an admin.")
