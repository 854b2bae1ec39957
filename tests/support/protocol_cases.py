"""Protocols to check, from the examples or from a test's own content."""

import json

from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.examples import example_text


def loaded(content):
    return load_protocol(json.dumps(content))


def example(name, rule=None, **changes):
    """An example's content, with changes to one of its rules."""
    content = parse_document(example_text(name)).content
    return content | {"rules": content["rules"] | {rule: content["rules"][rule] | changes}} if rule else content
