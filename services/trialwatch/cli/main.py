"""The `trialwatch` command. A subcommand's module is imported only when it is run, so that `--help` stays quick."""

import ast
import os
import sys
from collections.abc import Iterator, Mapping
from importlib import import_module
from importlib.util import find_spec
from keyword import iskeyword
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperGroup

# In the order that `--help` lists them.
COMMANDS = (
    "demo",
    *("init", "schema", "check", "draft"),
    *("simulate", "calibrate", "sample-size"),
    *("replay", "analyse", "fit-pk", "import", "verify"),
    *("serve", "api", "worker", "scheduler", "migrate", "health"),
    *("doctor", "qualify"),
    *("backup", "restore", "move-to-postgresql"),
    *("invite-admin", "admins", "revoke-admin", "recover-admin"),
)


def _module_of(command: str) -> str:
    return f"trialwatch.cli.commands.{command.replace('-', '_')}{'_' if iskeyword(command) else ''}"


def _summary_of(command: str) -> str:
    """The first line of its module's docstring, read without importing the module."""
    spec = find_spec(_module_of(command))
    assert spec is not None
    assert spec.origin is not None
    return (ast.get_docstring(ast.parse(Path(spec.origin).read_bytes())) or "").partition("\n")[0]


class _Commands(Mapping[str, Any]):
    def __iter__(self) -> Iterator[str]:
        return iter(COMMANDS)

    def __len__(self) -> int:
        return len(COMMANDS)

    def __getitem__(self, name: str) -> Any:
        if name not in COMMANDS:
            raise KeyError(name)
        module, parent = import_module(_module_of(name)), typer.Typer(rich_markup_mode=None)
        if isinstance(module.command, typer.Typer):
            parent.add_typer(module.command, name=name, help=module.__doc__)
        else:
            parent.command(name, help=module.__doc__)(module.command)
        return typer.main.get_group(parent).commands[name]


class _LazyGroup(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        settings["commands"] = _Commands()
        super().__init__(**settings)

    def list_commands(self, ctx: object) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: object, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, _summary_of(name)) for name in COMMANDS])


app = typer.Typer(
    cls=_LazyGroup,
    help="Conducts a clinical trial by its own rules, and keeps the log that proves it.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"trialwatch {version('trialwatch')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="trialwatch")
    except BrokenPipeError:  # as when piped into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        from trialwatch.cli.output import Failed, complain
        from trialwatch.protocol.problems import InvalidInput
        from trialwatch.rules.registry import KindUnavailable

        if not isinstance(error, InvalidInput | Failed | KindUnavailable):
            raise
        complain(str(error))
        sys.exit(2 if isinstance(error, InvalidInput) else 1)
