"""The simulated trial that the measures post to."""

from itertools import count

from support.trials import START, efficacy, safety, two_arms


def protocol(first_safety_look=1_000_000, every=1_000_000, **more):
    """Two arms, a safety rule and an efficacy rule. Unless told otherwise, neither reaches a look."""
    bleeding = safety(looks={"first": first_safety_look, "every": every})
    return two_arms(bleeding=bleeding, benefit=efficacy([500_000, 1_000_000])) | more


def participants(prefix="P"):
    """Without end, each one's enrolment and outcome. One in ten bleeds."""
    for number in count():
        common = {"participant": f"{prefix}{number}", "occurred_at": START.isoformat()}
        arm, age = ("drug", "placebo")[number % 2], 50 + number % 40
        yield (
            common | {"id": f"{prefix}{number}-in", "type": "enrolment", "arm": arm, "baseline": {"age": age}},
            common | {"id": f"{prefix}{number}-out", "type": "outcome", "endpoint": "bleed", "value": number % 20 < 2},
        )


def events(prefix="P"):
    return (event for pair in participants(prefix) for event in pair)
