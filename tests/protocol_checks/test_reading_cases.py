import pytest

from support.protocol_cases import example, loaded
from support.trials import efficacy, safety, two_arms
from trialwatch.protocol import limits
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol_checks import load_cases
from trialwatch.protocol_checks.groups import read_batch

DOSES = loaded(example("rapid-save"))
ARMS = loaded(two_arms(bleeding=safety(), benefit=efficacy([40, 80])) | {"max_participants": 80})


def refusal(text, protocol):
    with pytest.raises(InvalidInput) as caught:
        load_cases(text, protocol)
    return str(caught.value)


@pytest.mark.parametrize(
    ("after", "expect", "line", "cause"),
    [
        ("3NNXTE", "stay", 2, "'3NNXTE' is not a cohort"),
        ("7NNNNN", "stay", 2, "give a level from 1 to 6"),
        ("3", "stay", 2, "after"),
        ("''", "stay", 2, "has no cohort"),
        ("3N(10y)", "stay", 2, "10y"),
        ("3NNNNN " * 13, "stay", 2, "has 65 participants, and the protocol allows 60"),
        ("3NNTTE", "deescalat", 3, "did you mean 'deescalate'?"),
        ("3NNTTE", "harm", 3, "not a verdict of rule dose"),
        ("3NNTTE", "{}", 3, "should say what must happen"),
        ("3NNTTE", "{verdict: }", 3, "would test nothing"),
        ("3NNTTE", "{tells: [nurse]}", 3, "tells"),
        ("3NNTTE", "{paused: [old]}", 3, "not a population"),
        ("3NNTTE", "{tolerance: 1}", 3, "move it beside `expect`"),
    ],
)
def test_a_bad_history_or_expectation_is_refused_with_its_line(after, expect, line, cause):
    said = refusal(f"mine:\n  after: {after}\n  expect: {expect}\n", DOSES)
    assert f"line {line}" in said
    assert cause in said


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("{drugg: 1/20}", "did you mean 'drug'?"),
        ("{drug in young: 1/20}", "not a population"),
        ("{drug: 21/20}", "'21/20' is not a count"),
        ("{drug: 0.3}", "should say how many there are"),
        ("{drug: 0/0}", "has no participants"),
        ("{drug: 1/81}", "at most 80 are allowed"),
        ("{drug: 1/999999999}", "over the limit of 50,000"),
        ("{drug: {outcomes: {blood: 1/2}}}", "not an endpoint"),
        ("{drug: {n: 3, outcomes: {bleed: 1/2}}}", "make its sizes agree"),
        ("{drug: {baseline: {age: old}}}", "age"),
        ("{drug in old: {baseline: {age: 50}}}", "nobody like this can be in old"),
        ("{drug: {received: aspirin}}", "not an arm"),
        ("[]", "should give each arm's participants"),
    ],
)
def test_bad_counts_are_refused_with_their_line(given, cause):
    said = refusal(f"mine:\n  rule: bleeding\n  given: {given}\n  expect: harm\n", ARMS)
    assert "line 3" in said
    assert cause in said


@pytest.mark.parametrize(
    ("text", "protocol", "line", "cause"),
    [
        ("- after: 3NNTTE\n", DOSES, 1, "no named cases"),
        ("mine: 3NNTTE\n", DOSES, 1, "is not a case"),
        ("mine:\n  expect: stay\n", DOSES, 1, "needs data"),
        ("mine:\n  after: 3NNTTE\n", DOSES, 1, "should say what must happen"),
        ("mine:\n  after: 3NNTTE\n  expects: stay\n", DOSES, 3, "did you mean 'expect'?"),
        ("mine:\n  given: {dose 1: 1/3}\n  expect: stay\n", DOSES, 2, "order matters"),
        ("mine: {after: 3N, expect: stay}\nmine: {after: 3T, expect: stay}\n", DOSES, 2, "mine"),
        ("mine:\n\tafter: 3N\n", DOSES, 2, "YAML"),
        ("mine:\n  after: 3NNTTE\n  expect: stay\n", ARMS, 2, "a protocol with a dose rule"),
        ("mine:\n  given: {drug: 1/20}\n  expect: harm\n", ARMS, 1, "use one of: bleeding, benefit"),
        ("mine:\n  rule: bleding\n  given: {drug: 1/20}\n  expect: harm\n", ARMS, 2, "did you mean 'bleeding'?"),
    ],
)
def test_a_file_of_the_wrong_shape_is_refused_with_its_line(text, protocol, line, cause):
    said = refusal(text, protocol)
    assert f"line {line}" in said
    assert cause in said


def test_an_empty_or_huge_file_is_refused():
    assert "line 1" in refusal("# none yet\n", DOSES)
    assert "shorten it" in refusal("#" * (limits.PROTOCOL_BYTES + 1), DOSES)


def test_every_bad_case_is_named_at_once():
    first, second = refusal("one: {after: 9N, expect: stay}\ntwo: {after: 3N, expect: up}\n", DOSES).splitlines()
    assert ("line 1" in first, "line 2" in second) == (True, True)


def test_a_file_from_windows_is_read():
    text = "première:\r\n  after: 3NNTTE\r\n  expect: deescalate\r\n"
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert [case.name for case in load_cases(text.encode(encoding), DOSES)] == ["première"]


def test_a_dose_is_given_by_its_level_or_its_label():
    people = read_batch({"dose 2": {"n": 1}, DOSES.doses[2]: {"n": 2}}, DOSES, DOSES.rules["dose"])
    assert [it.dose for it in people] == [2, 3, 3]
