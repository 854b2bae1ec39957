"""Simulated protocols and streams for the dose rules."""

from support.fold import Fold
from support.trials import dose_finding
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.examples import example_text


def boin12_like(design, **changes):
    """The protocol for one of the reference files' designs."""
    worth = {"efficacy_only": "u_eff_only", "both": "u_both", "neither": "u_neither", "toxicity_only": "u_tox_only"}
    names = {"toxicity_limit": "phi_t", "efficacy_limit": "phi_e", "toxicity_cutoff": "c_t", "efficacy_cutoff": "c_e"}
    names |= {"n_star": "n_star", "explore_at": "n_explore"}
    settings = {ours: design[theirs] for ours, theirs in names.items()}
    utilities = {ours: design[theirs] for ours, theirs in worth.items()}
    return dose_finding(design["n_doses"], utilities=utilities, **settings | {"max_participants": 200} | changes)


def boin(doses=5, window=None, **changes):
    rule = {"kind": "boin", "toxicity": "dlt", "target": 0.3, "toxicity_cutoff": 0.95, "notify": ["dsmb"]}
    rule |= {"start_dose": 1, "cohort_size": 3, "max_participants": 30}
    return dose_finding(doses, window) | {"rules": {"dose": rule | changes}}


def nsclc():
    """With its dose rule alone, so that a test can change that rule and the endpoints."""
    content = parse_document(example_text("nsclc")).content
    labels = {"rules": {"dose": content["labels"]["rules"]["dose"]}}
    return content | {"rules": {"dose": content["rules"]["dose"]}, "labels": labels, "analyses": {}, "reports": {}}


def expanding(expansion=None, **changes):
    """The NSCLC example with no windows, titration or holds, so that a history can be written cohort by cohort."""
    protocol = nsclc() | {"endpoints": dose_finding()["endpoints"]}
    rule = protocol["rules"]["dose"]
    rule |= {"titration": None, "action": "notify", "expansion": rule["expansion"] | (expansion or {})} | changes
    return protocol


def played(protocol, history=""):
    fold = Fold(protocol)
    fold.events.cohorts(history)
    return fold


def enrol_next(fold):
    """Enrol someone at the dose that they are allocated."""
    dose = fold.dose_for(f"P{fold.events.people + 1}")
    return fold.events.enrol(dose=dose), dose


def three_plus_three(doses=5, window=None, **changes):
    rule = {"kind": "three_plus_three", "toxicity": "dlt", "start_dose": 1, "notify": ["dsmb"]}
    return dose_finding(doses, window) | {"rules": {"dose": rule | changes}}
