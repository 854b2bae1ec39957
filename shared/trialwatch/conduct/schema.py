"""The protocol file's JSON Schema, for editors. `trialwatch check` also finds what a schema cannot."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from trialwatch.protocol import analyses
from trialwatch.protocol.model import Protocol
from trialwatch.rules.registry import KINDS


class _AsWritten(GenerateJsonSchema):
    def default_schema(self, schema: Any) -> dict[str, Any]:
        """Leave defaults out: pydantic would spell a duration in a way that a protocol may not."""
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def protocol_schema() -> dict[str, Any]:
    kinds: list[type[BaseModel]] = [kind.settings for kind in KINDS.values()]
    models: list[type[BaseModel]] = [Protocol, *kinds, *analyses.KINDS.values()]
    refs, schema = models_json_schema([(model, "validation") for model in models], schema_generator=_AsWritten)
    protocol = schema["$defs"].pop("Protocol")
    protocol["properties"]["rules"]["additionalProperties"] = {"oneOf": [refs[kind, "validation"] for kind in kinds]}
    declared = [refs[kind, "validation"] for kind in analyses.KINDS.values()]
    protocol["properties"]["analyses"]["additionalProperties"] = {"oneOf": declared}
    return {"$schema": GenerateJsonSchema.schema_dialect, **protocol, "title": "trialwatch protocol", **schema}
