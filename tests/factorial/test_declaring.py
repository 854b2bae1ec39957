"""What a factorial protocol, its events and its files may say."""

import pytest

from support.factorial import ASPIRIN, HEPARIN, RANDOMISATIONS, factorial
from support.trials import Events, efficacy, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.drafting import draft_source
from trialwatch.edc.files import read_events
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.problems import InvalidInput

BLOCKS = {"allocation": {"method": "blocks", "sizes": [8]}}
MAPPING = {
    "aspirin": {"column": "ASP", "codes": {"Y": "aspirin", "N": "no aspirin"}},
    "heparin": {"column": "HEP", "codes": {"L": "low", "M": "medium", "N": "no heparin"}},
}


def comparing(treated, control):
    return factorial(rule=efficacy([10], treated=treated, control=control))


def test_the_cells_do_not_depend_on_the_order_of_keys_which_the_log_does_not_keep():
    backwards = factorial() | {"randomisations": dict(reversed(RANDOMISATIONS.items()))}
    assert load_protocol(backwards).arms == load_protocol(factorial()).arms
    assert load_protocol(factorial() | BLOCKS).allocation.ratio == [1, 1, 2, 1, 1, 2]


@pytest.mark.parametrize(
    ("content", "where", "why"),
    [
        (factorial() | {"arms": ["a", "b"]}, "arms", "cannot be given with"),
        (factorial() | {"randomisations": {"one": {"arms": ["a", "b"]}}}, "randomisations", "two or more"),
        (factorial(heparin={"arms": ["low", "medium", "aspirin"]}), "randomisations.heparin.arms", "another arm"),
        (factorial(heparin={"ratio": [1, 1]}), "randomisations.heparin.ratio", "each of the 3"),
        (factorial(heparin={"pooled": {"any": ["low", "high"]}}), "randomisations.heparin.pooled.any", "not an arm"),
        (factorial(heparin={"optional": True}) | BLOCKS, "randomisations.heparin.optional", "give a `population`"),
        (factorial() | {"allocation": {"method": "blocks", "sizes": [6]}}, "allocation.sizes", "multiples of 8"),
        (factorial() | {"allocation": {"method": "simple", "ratio": [1] * 6}}, "allocation.ratio", "move it"),
        (comparing("aspirin", "no heparin"), "rules.rule.control", "not randomised against"),
        (comparing("heparin", "low"), "rules.rule.control", "in common"),
        (comparing("aspirin + low", "no aspirin"), "rules.rule.control", "or only cells"),
        (comparing("asprin", "no aspirin"), "rules.rule.treated", "did you mean 'aspirin'"),
        (factorial(rule=efficacy([10], **ASPIRIN, strata=["aspirin"])), "rules.rule.strata", "heparin"),
        (factorial(rule=efficacy([10], **HEPARIN, randomisation="aspirin")), "rules.rule.treated", "not an arm of"),
        (two_arms(rule=efficacy([10], randomisation="aspirin")), "rules.rule.randomisation", "applies only"),
    ],
)
def test_a_mistake_is_refused_where_it_is_written(content, where, why):
    with pytest.raises(InvalidInput) as refusal:
        load_protocol(content)
    assert any(".".join(map(str, it.path)).startswith(where) and why in it.message for it in refusal.value.problems)


def enrolment(protocol, **given):
    return parse_event(Events().add("enrolment", "P1", **given), load_protocol(protocol))


def test_an_arm_for_each_randomisation_is_logged_as_the_cell():
    assert enrolment(factorial(), arms={"heparin": "low", "aspirin": "no aspirin"}).arm == "no aspirin + low"
    partial = factorial(heparin={"optional": True})
    assert enrolment(partial, arms={"aspirin": "aspirin"}).arm == "aspirin + not in heparin"


@pytest.mark.parametrize(
    ("given", "why"),
    [
        ({"arms": {"aspirin": "aspirin"}}, "arms.heparin: is required"),
        ({"arms": {"aspirin": "aspirin", "heparin": "heparin"}}, "not an arm of heparin"),
        ({"arms": {"aspirin": "aspirin", "heparin": ["low"]}}, "not an arm of heparin"),
        ({"arms": "aspirin"}, "an arm for each randomisation"),
        ({"arms": {"aspirin": "aspirin", "heparin": "low"}, "arm": "aspirin + medium"}, "not the cell"),
        ({"arm": "aspirin"}, "only one margin"),
        ({}, "arms: is required"),
    ],
)
def test_an_enrolment_that_does_not_make_one_cell_is_refused(given, why):
    with pytest.raises(InvalidInput, match=why):
        enrolment(factorial(), **given)


def test_a_blind_site_cannot_send_arms():
    with pytest.raises(InvalidInput, match="must not be sent"):
        enrolment(factorial() | {"blinding": "double"}, arms={"aspirin": "aspirin", "heparin": "low"})


def cells_in(table, protocol):
    return [(it.type, it.arm) for it in read_events(table.encode(), load_protocol(protocol)).events]


def test_a_table_has_a_column_for_each_randomisation_by_its_name_or_as_mapped():
    expected = [("enrolment", "aspirin + low")]
    assert cells_in("participant,aspirin,heparin\n1,aspirin,low\n", factorial()) == expected
    assert cells_in("participant,arm\n1,aspirin + low\n", factorial()) == expected
    taken = {name: it | {"column": f"HAD_{it['column']}"} for name, it in MAPPING.items()}
    mapped = factorial() | {"sources": {"edc": {"randomisations": MAPPING, "treatment": {"randomisations": taken}}}}
    table = "participant,ASP,HEP,HAD_ASP,HAD_HEP\n1,Y,L,Y,N\n"
    assert cells_in(table, mapped) == [*expected, ("treatment", "aspirin + no heparin")]


def test_an_empty_cell_is_refused_unless_the_randomisation_is_optional_and_a_missing_column_always_is():
    table, partial = "participant,aspirin,heparin\n1,aspirin,\n", factorial(heparin={"optional": True})
    with pytest.raises(InvalidInput, match="heparin: is empty"):
        cells_in(table, factorial())
    assert cells_in(table, partial) == [("enrolment", "aspirin + not in heparin")]
    with pytest.raises(InvalidInput, match="heparin: is missing"):
        cells_in("participant,aspirin\n1,aspirin\n", partial)


def test_a_draft_maps_a_column_for_each_randomisation():
    table = b"participant,ASPIRIN,HEPARIN\n1,Aspirin,Low\n2,No aspirin,Medium\n3,Aspirin,No heparin\n"
    (source,) = parse_document(draft_source(table, load_protocol(factorial())).text).content["sources"].values()
    assert cells_in(table.decode(), factorial() | {"sources": {"drafted": source}})[1][1] == "no aspirin + medium"
    assert source["randomisations"].keys() == {"aspirin", "heparin"}
