"""What must be true of a trial once the faults are over. Nothing is posted again, and no process is restarted."""

import json
from collections import Counter

from support.servers import eventually
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay_log
from trialwatch.ledger.checkpoints import VerifierKey
from trialwatch.ledger.verification import Export, verify
from trialwatch.operations.engine.recompute import inputs_in

_HANG_SECONDS = 300  # a lease must run out, and a message that has often failed must wait its turn


def check(site, trial):
    """Asserts each promise, and counts what it looked at."""
    _wait_until_evaluated(trial)
    lines = trial.export().splitlines(keepends=True)
    verify(lines, [VerifierKey.parse(trial.public_key)])
    entries = list(Export(lines))
    logged = [entry.content() for entry in entries]

    stored = Counter(it["data"]["id"] for it in logged if it["kind"] == "event")
    assert stored == Counter(event["id"] for event in trial.events)

    protocol = load_protocol(json.dumps(trial.protocol))
    calm = replay_log(protocol, inputs_in(entries, protocol)).decisions
    assert trial.items("decisions") == [decision.model_dump(mode="json") for decision in calm]

    alerts, fired = [it["data"] for it in logged if it["kind"] == "alert"], [it for it in calm if it.fired]
    about = {alert["about"]["decision"]: alert for alert in alerts if alert["topic"] == "decision"}
    assert sum(alert["topic"] == "decision" for alert in alerts) == len(fired)
    for decision in fired:
        assert set(about[decision.id]["roles"]) >= set(protocol.rules[decision.rule].notify)

    owed = {(trial.address_of(role), it["id"]) for it in alerts for role in it["roles"] if trial.can_reach(role)}
    repeats = sum(_wait_until_accepted(channel, owed) for channel in (site.mail, site.webhook))
    counts = {"trials": 1, "events": len(stored), "decisions": len(calm), "fired": len(fired), "alerts": len(alerts)}
    return Counter(counts | {"messages": 2 * len(owed), "messages repeated": repeats})


def _wait_until_evaluated(trial):
    def evaluated():
        status = trial.must(200, "GET", "status", "edc", params={"wait_for": len(trial.events)})
        return status["evaluated_through"] >= len(trial.events)

    eventually(evaluated, seconds=_HANG_SECONDS)


def _wait_until_accepted(channel, owed):
    """Returns how many arrived again, which is allowed."""
    try:
        eventually(lambda: owed <= set(channel.accepted()), seconds=_HANG_SECONDS)
    except AssertionError:
        raise AssertionError(f"never arrived: {owed - set(channel.accepted())}") from None
    return sum(it in owed for it in channel.accepted()) - len(owed)
