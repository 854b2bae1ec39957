import pytest
from jsonschema import Draft202012Validator

from support.deployment import run
from support.trials import efficacy, safety, two_arms
from trialwatch.conduct.schema import protocol_schema
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.examples import example_names, example_text

VALIDATOR = Draft202012Validator(protocol_schema())


@pytest.mark.slow
@pytest.mark.parametrize("name", example_names())
def test_the_schema_accepts_every_example(name):
    Draft202012Validator.check_schema(VALIDATOR.schema)
    VALIDATOR.validate(parse_document(example_text(name)).content)


@pytest.mark.parametrize(
    "protocol",
    [
        two_arms(rule=safety(cut_off=0.9)),
        two_arms(rule=safety(limit=35)),
        two_arms(rule=efficacy("often")),
        two_arms({"bleed": {"type": "binary", "window": "three days"}}),
        two_arms() | {"allocation": {"method": "by hand"}},
    ],
)
def test_the_schema_shows_an_editor_plain_mistakes(protocol):
    assert not VALIDATOR.is_valid(protocol)


@pytest.mark.slow
def test_init_writes_a_valid_protocol_beside_its_schema_and_overwrites_nothing(tmp_path):
    path = tmp_path / "mine.yaml"
    assert run("init", "escape", path).returncode == run("check", path).returncode == 0
    assert (tmp_path / path.read_text().split("\n")[0].partition("=")[2]).exists()
    assert run("init", "select2", path).returncode == 2
