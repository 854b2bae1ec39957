"""SELECT2 and FOCAS as their authors simulated them: the examples' efficacy rules, with each outcome known at once."""

import numpy as np
from scipy.special import ndtr, ndtri

from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_text
from trialwatch.simulation.study import simulate

CELLS = ["G1A", "G1", "G1_G2A", "G1_G2", "G1_G2_G3A", "everyone"]  # each population adds one cell to those before it
PREVALENCE = [0.14, 0.06, 0.14, 0.06, 0.42, 0.18]
ERRORS = {"normal": {}, "t": {"shape": "t", "df": 2.25}, "uniform": {"shape": "uniform"}}
LEVELS = 40  # stand in for a continuous outcome
ACCRUAL = {"participants": 1, "per": "1d"}


def rules_of(example):
    return {name: rule.as_written for name, rule in load_protocol(example_text(example)).rules.items()}


def select2_figures(effects, rule, shares=None, *, trials):
    """`effects` shift a unit normal outcome towards better in each cell. Or else both arms have these `shares`."""
    edges = ndtri(np.linspace(0, 1, LEVELS + 1))
    shifted = {cell: np.diff(ndtr(edges + effect)).tolist() for cell, effect in zip(CELLS, effects, strict=True)}
    subgroups = {cell: {"arms": {"thrombectomy": {"shares": it}}} for cell, it in shifted.items()}
    outcome = {"shares": shares} if shares else {"shares": [1 / LEVELS] * LEVELS, "subgroups": subgroups}
    protocol = {
        "arms": ["thrombectomy", "medical"],
        "baseline": {"cell": {"type": "category", "levels": CELLS}},
        "populations": {name: {"cell": {"one_of": CELLS[: index + 1]}} for index, name in enumerate(CELLS)},
        "endpoints": {"mrs": {"type": "ordinal", "levels": list(range(len(outcome["shares"]))), "better": "lower"}},
        "rules": {"primary": rules_of("select2")["primary"] | rule},
    }
    found = _played(protocol, {"baseline": {"cell": {"shares": PREVALENCE}}, "outcomes": {"mrs": outcome}}, trials)
    in_all, *in_subgroups = found["rules", "primary", "populations", "benefit"].value
    return _figures(found, "primary") | {"reject_all": in_all / 100, "reject_subgroup": sum(in_subgroups) / 100}


def focas_figures(control, treated, errors="normal", *, rule=None, safety=False, trials):
    rules = rules_of("focas")
    protocol = {
        "arms": ["steroids", "standard"],
        "endpoints": {"score_change": {"type": "number", "better": "lower"}, "sae": {"type": "binary"}},
        "rules": {"change": rules["change"] | (rule or {})} | ({"safety": rules["safety"]} if safety else {}),
    }
    change = {"mean": control, "sd": 3, "site_sd": 0.32**0.5, "arms": {"steroids": {"mean": treated}}}
    change |= ERRORS[errors] if isinstance(errors, str) else errors
    found = _played(protocol, {"sites": 21, "outcomes": {"score_change": change, "sae": {"rate": 0.04}}}, trials)
    return _figures(found, "change") | (
        {"early_safety": found["rules", "safety", "stopped"].value / 100} if safety else {}
    )


def _played(protocol, scenario, trials):
    scenarios = {"scenarios": [{"name": "printed", "accrual": ACCRUAL} | scenario]}
    return simulate(load_protocol({"id": "a", "title": "A"} | protocol), scenarios, trials=trials, seed=1).scenarios[0]


def _figures(found, rule):
    early = {f"early_{it}": sum(found["rules", rule, "by_look", it].value[:-1]) / 100 for it in ("benefit", "futility")}
    return early | {"reject": found["rules", rule, "benefit"].value / 100, "mean_n": found["participants"].value}
