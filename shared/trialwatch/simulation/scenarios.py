"""Reads a scenario file, or says on which lines it is wrong."""

from collections.abc import Collection
from typing import Annotated, Any

from pydantic import Field

from trialwatch.protocol.documents import Document, decode, parse_document
from trialwatch.protocol.fields import Model
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Problem, not_among, quoted, refuse_if_any
from trialwatch.simulation.families import played_in, scenario_type
from trialwatch.simulation.margins import by_cell
from trialwatch.simulation.simulator import Scenario

Source = str | bytes | dict[str, Any]


class _File(Model):
    scenarios: Annotated[list[dict[str, Any]], Field(min_length=1, max_length=1000)]
    defaults: dict[str, Any] = {}


def written_scenarios(source: Source, protocol: Protocol, only: Collection[str] = ()) -> list[dict[str, Any]]:
    """Those named, or else all, as plain data: checked, and with the file's `defaults` filled in."""
    if isinstance(source, dict):
        document = Document(source)
    else:
        document = parse_document(decode(source, fallback="cp1252") if isinstance(source, bytes) else source)
    if not isinstance(document.content, dict):
        raise InvalidInput("a scenario file is a mapping whose key `scenarios` holds a list")
    try:
        file = _File.parse(document.content)
    except InvalidInput as error:
        raise InvalidInput(it.on_line(document.line_of(it.path)) for it in error.problems) from None
    written = [file.defaults | own for own in file.scenarios]
    problems = []
    for index, content in enumerate(written):
        for problem in _problems(content, protocol, written[:index]):
            inherited = problem.path and problem.path[0] in file.defaults.keys() - file.scenarios[index].keys()
            path = ("defaults", *problem.path) if inherited else ("scenarios", index, *problem.path)
            name = f" (scenario {quoted(content['name'])})" if "name" in content else ""
            problems.append(Problem(path, problem.message + name, document.line_of(path)))
    refuse_if_any(problems)
    names = [content["name"] for content in written]
    refuse_if_any(Problem((), not_among(name, "a scenario", names)) for name in only if name not in names)
    return [_by_cell(content, protocol) for content in written if not only or content["name"] in only]


def load_scenarios(source: Source, protocol: Protocol) -> list[Scenario]:
    """Read scenarios from YAML or JSON text, or from plain data. Raises `InvalidInput`."""
    return [scenario_type(played_in(it, protocol)).parse(it) for it in written_scenarios(source, protocol)]


def _by_cell(content: dict[str, Any], protocol: Protocol) -> dict[str, Any]:
    return dict(by_cell(content, protocol.factorial)) if protocol.factorial else content


def _problems(content: dict[str, Any], protocol: Protocol, earlier: list[dict[str, Any]]) -> list[Problem]:
    try:
        protocol = played_in(content, protocol)
        scenario = scenario_type(protocol).parse(_by_cell(content, protocol))
    except InvalidInput as error:
        return error.problems
    repeated = any(other.get("name") == scenario.name for other in earlier)
    return [*scenario.check(protocol), *([Problem(("name",), "is taken; give each its own")] if repeated else [])]
