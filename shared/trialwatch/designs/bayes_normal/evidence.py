"""The counts behind a decision of `bayes_normal`."""

from collections.abc import Iterator

from trialwatch.designs.bayes_normal.settings import NormalSettings
from trialwatch.protocol.model import Protocol
from trialwatch.reports.counts import counts_title, having
from trialwatch.rules import Judgement, Table
from trialwatch.rules.look_settings import CONTROL, TREATED


def tables(settings: NormalSettings, protocol: Protocol, judgement: Judgement) -> Iterator[Table]:
    header = [
        "Arm",
        "Counted",
        f"Mean {protocol.names.in_sentence.endpoint(settings.endpoint, unit=True)}",
        *([having(protocol, settings.adjust_for)] if settings.adjust_for else []),
    ]
    arms = ((settings.treated, judgement.inputs[TREATED]), (settings.control, judgement.inputs[CONTROL]))
    rows = [[protocol.names.arm(arm), it["n"], it["mean"], it["events"]][: len(header)] for arm, it in arms]
    yield Table(counts_title(settings, protocol), header, rows, f"Sites: {judgement.inputs['sites']}.")
