"""Public concentration data, from the file to the parameters."""

import csv

import pytest

from support.reference import sample
from support.trials import two_arms
from trialwatch.analysis.running import analyse
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.events import parse_event

PUBLISHED = {
    "Cmax": "cmax",
    "Tmax": "tmax",
    "Tlast": "tlast",
    "Clast": "clast",
    "AUClast": "auc_last",
    "No_points_lambda_z": "lambda_z_points",
    "Lambda_z": "lambda_z",
    "Rsq_adjusted": "adjusted_r_squared",
    "HL_Lambda_z": "half_life",
    "AUCINF_obs": "auc_infinity",
    "Cl_F_obs": "clearance",
    "Vz_F_obs": "volume",
}


@pytest.mark.parametrize(("auc", "name"), [("linear", "linear"), ("linear_up_log_down", "log")])
def test_theophylline_gives_winnonlins_published_parameters(auc, name):
    source = {"participant": "Subject", "samples": {"hours_after_enrolment": "Time", "value": "conc"}}
    source["arm"] = {"column": "Subject", "codes": {str(subject): "drug" for subject in range(1, 13)}}
    pk = {"kind": "pharmacokinetics", "analyte": "conc", "unit": "mg/L", "auc": auc, "dosing": {"amounts": [320, 0]}}
    protocol = load_protocol(two_arms() | {"sources": {"lab": source}, "analyses": {"pk": pk}})
    events = read_events(sample("edc/pk/theoph.csv").read_bytes(), protocol, source="lab").events

    ours = {it["participant"]: it for it in analyse(protocol, events)["pk"].values["participants"]}
    published = list(csv.DictReader(sample(f"edc/pk/theoph-nca-{name}.csv").read_text().splitlines()))
    assert len(ours) == len(published) == 12
    for row in published:
        expected = {key: float(row[column]) for column, key in PUBLISHED.items()}
        assert {key: ours[row["Subject"]][key] for key in expected} == pytest.approx(expected, rel=2e-8)  # as printed


def from_sdtm(**settings):
    protocol = load_protocol(
        two_arms() | {"analyses": {"pk": {"kind": "pharmacokinetics", "analyte": "XAN"} | settings}}
    )
    doses = [("01-701-1015", "placebo", "2014-01-02"), ("01-701-1028", "drug", "2013-07-19")]
    doses += [("01-701-1033", "drug", "2014-03-18")]
    enrolments = [
        parse_event(
            {"id": who, "type": "enrolment", "participant": who, "arm": arm, "occurred_at": f"{day}T00Z"}, protocol
        )
        for who, arm, day in doses
    ]
    samples = read_events(sample("edc/sdtm/csv/pc.csv").read_bytes(), protocol).events
    return analyse(protocol, [*enrolments, *samples])["pk"].values


def test_an_sdtm_pc_domain_gives_the_parameters_that_r_does():
    # sum(diff(h) * (head(c, -1) + c[-1]) / 2); max(c); -log(2) / coef(lm(log(tail(c, 3)) ~ tail(h, 3)))[2]
    placebo, *treated = sorted(from_sdtm(specimen="plasma")["participants"], key=lambda it: it["participant"])
    assert [[it["auc_last"], it["cmax"], it["half_life"]] for it in treated] == [
        pytest.approx([18.086603646, 1.771854698, 2.169587747]),
        pytest.approx([19.757601344, 1.908372420, 2.371085361]),
    ]
    assert (placebo["auc_last"], placebo["cmax"], placebo["tmax"], placebo["half_life"]) == (0, 0, None, None)


def test_plasma_and_urine_are_never_pooled():
    assert from_sdtm() == {"not_estimable": "The samples are of plasma, urine; choose one with `specimen`."}
