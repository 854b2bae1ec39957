import pkgutil
import subprocess
import sys

from typer.testing import CliRunner

from trialwatch.cli import commands
from trialwatch.cli.main import COMMANDS, app


def test_every_module_among_the_commands_is_listed():
    modules = {it.name.rstrip("_").replace("_", "-") for it in pkgutil.iter_modules(commands.__path__)}
    assert modules == set(COMMANDS)


def test_help_summarises_the_commands_without_loading_any():
    script = (
        "import sys; from trialwatch.cli.main import app; app(['--help'], standalone_mode=False);"
        "assert not [name for name in sys.modules if name.startswith('trialwatch.cli.commands.')]"
    )
    assert "Check an exported log, with no server." in subprocess.check_output(
        [sys.executable, "-c", script], text=True
    )


def test_a_mistyped_command_gets_a_suggestion():
    result = CliRunner().invoke(app, ["verfy"])
    assert (result.exit_code, "Did you mean 'verify'" in result.output) == (2, True)
