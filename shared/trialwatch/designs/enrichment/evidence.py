"""The counts behind a decision of `enrichment`."""

from collections.abc import Iterator

from trialwatch.designs.enrichment.settings import ALL, EnrichmentSettings
from trialwatch.protocol.model import Protocol
from trialwatch.reports.counts import level_table
from trialwatch.reports.wording import shown
from trialwatch.rules import Judgement, Table
from trialwatch.rules.look_settings import CONTROL, TREATED


def tables(settings: EnrichmentSettings, protocol: Protocol, judgement: Judgement) -> Iterator[Table]:
    counts, values = judgement.inputs["counts"], judgement.values
    tested, z = values["population"], values["z_by_population"]
    arms = {settings.treated: counts[tested][TREATED], settings.control: counts[tested][CONTROL]}
    names = protocol.names
    title = f"The counts in {'all participants' if tested == ALL else names.in_sentence.population(tested)}, best first"
    yield level_table(title, protocol, settings.endpoint, judgement.inputs["levels"], arms)
    rows = [
        [
            names.population(name) + (" (tested)" if name == tested else ""),
            *(f"{sum(counts[name][arm]):,} ({shown(counts[name][arm])})" for arm in (TREATED, CONTROL)),
            z[name],
        ]
        for name in (ALL, *settings.subgroups)
    ]
    note = "In brackets are the counts at each level, best first."
    yield Table(
        "Each population", ["Population", names.arm(settings.treated), names.arm(settings.control), "z"], rows, note
    )
