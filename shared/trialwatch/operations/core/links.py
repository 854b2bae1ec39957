"""Where the links in messages lead."""

from trialwatch.operations.core.settings import Settings

CONSOLE = "/console"


def console_link(settings: Settings, path: str) -> str:
    return f"{settings.public_url.rstrip('/')}{CONSOLE}/{path}"
