"""Copy an example protocol to start from, with its cases and scenarios."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from trialwatch.cli.commands.schema import schema_text
from trialwatch.cli.output import blaming, say
from trialwatch.protocol.examples import example_cases, example_names, example_scenarios, example_text
from trialwatch.protocol.problems import InvalidInput, not_among

_SCHEMA_FILE = "trialwatch.schema.json"


def command(
    name: Annotated[
        str, Argument(help="An example, such as rapid-save, nsclc, escape, select2, focas or double-blind.")
    ],
    file: Annotated[Path | None, Argument(help="Where to write it.  [default: NAME.yaml]")] = None,
) -> None:
    if name not in example_names():
        raise InvalidInput(not_among(name, "an example", example_names()))
    path = file or Path(f"{name}.yaml")
    with blaming(path):
        if path.exists():
            raise InvalidInput("it exists already; name another file")
        path.write_text(f"# yaml-language-server: $schema={_SCHEMA_FILE}\n{example_text(name)}", encoding="utf-8")
        path.with_name(_SCHEMA_FILE).write_text(schema_text(), encoding="utf-8")
    for contents, text in (("cases", example_cases(name)), ("scenarios", example_scenarios(name))):
        if text is not None:
            _copy_beside(path, contents, text)
    say(f"Wrote {path}, and {_SCHEMA_FILE} for your editor. Edit it, then run `trialwatch check {path}`.")


def _copy_beside(protocol: Path, contents: str, text: str) -> None:
    with blaming(path := protocol.with_suffix(f".{contents}.yaml")):
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            say(f"Kept {path}, which exists already, in place of the example's {contents}.")
        else:
            say(f"Wrote {path}, with the example's {contents}.")
