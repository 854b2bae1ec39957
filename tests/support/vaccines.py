"""Small simulated trials with `case_split`."""

from support.trials import two_arms

TIMED = {"type": "time_to_event", "better": "longer"}
BINARY = {"type": "binary", "better": "lower"}


def vaccine(endpoint=TIMED, **changes):
    """With the cut-offs of BNT162b2, unless they are changed."""
    rule = {"kind": "case_split", "endpoint": "ill", "treated": "drug", "control": "placebo", "notify": ["dsmb"]}
    rule |= {"looks": [32, 62, 92, 120, 164], "min_efficacy": 0.3, "prior": [0.700102, 1]}
    rule |= {"efficacy": [0.995] * 4 + [0.986], "predictive_futility": [0.05] * 3 + [None]}
    return two_arms({"ill": endpoint, "dosed": {"type": "time_to_event", "window": "60d"}}, rule=rule | changes)


def small_vaccine(endpoint=TIMED, **changes):
    small = {"looks": [4, 8], "min_efficacy": 0, "efficacy": 0.95, "predictive_futility": 0.05}
    return vaccine(endpoint, **small | changes)
