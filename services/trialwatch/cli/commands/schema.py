"""Print the protocol file's JSON Schema."""

import json

from trialwatch.conduct.schema import protocol_schema


def command() -> None:
    print(schema_text())


def schema_text() -> str:
    return json.dumps(protocol_schema(), indent=1)
