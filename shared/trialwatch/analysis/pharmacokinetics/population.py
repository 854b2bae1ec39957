"""The `population_pk` analysis: the fit, its checks, and the exposure that it predicts."""

from dataclasses import replace

from trialwatch.analysis.data import Data
from trialwatch.analysis.groups import group_heading, group_names
from trialwatch.analysis.pharmacokinetics.dosing import HOUR
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.analysis.pharmacokinetics.predictions import counts_of, in_words, predictions_of
from trialwatch.analysis.pharmacokinetics.summary import summary_cell
from trialwatch.analysis.pharmacokinetics.trial_model import TrialModel, trial_model
from trialwatch.analysis.pharmacokinetics.wording import predicted_labels
from trialwatch.analysis.population.reporting import result_of
from trialwatch.analysis.results import Result
from trialwatch.protocol.analyses.pharmacokinetics import PopulationPkSettings
from trialwatch.reports.document import Table
from trialwatch.reports.spreadsheets import as_csv
from trialwatch.stats.description import describe


def population_pk(settings: PopulationPkSettings, data: Data) -> Result:
    model = trial_model(settings, data)
    units = replace(model.given.units, amount=settings.basis(data.protocol).dosing.unit)
    notes, fit = model.given.notes.copy(), result_of(model.fitted, units, model.given.left_out)
    exposure = _exposure(model, data, notes)
    values = {**fit.values, **exposure.values, "notes": notes.values()}
    blocks = [*fit.blocks, *exposure.blocks, *notes.blocks()]
    result = Result(values, blocks, {**fit.files, **exposure.files})
    return model.given.doses.added_to(result).warned(model.given.warnings)


def _exposure(model: TrialModel, data: Data, notes: Notes) -> Result:
    basis = model.settings.basis(data.protocol)
    if (span := model.settings.span(basis)) is None:
        return Result({}, [])
    found = predictions_of(model, basis, data.subjects(model.settings), notes)
    named = predicted_labels(span, model.given.units.concentration)
    cells = [
        [name, str(len(own)), *(summary_cell(key, describe([it[key] for it in own]), len(own)) for key in named)]
        for group, name in group_names(data.protocol).items()
        if (own := [it.exposure for it in found if it.group == group])
    ]
    header = [group_heading(data.protocol), "n", *named.values()]
    table = Table(f"Exposure in cycle {basis.cycle}", header, cells, f"Geometric mean (CV). {in_words(found)}")
    rows = [
        {"participant": it.subject.record.participant, "group": it.group, "evidence": it.evidence} | it.exposure
        for it in found
    ]
    values = {"cycle": basis.cycle, "hours": span / HOUR, "counts": counts_of(found), "participants": rows}
    listing = as_csv(["participant", "group", "evidence", *named], (row.values() for row in rows))
    return Result({"exposure": values}, [table], {".exposure.csv": listing})
