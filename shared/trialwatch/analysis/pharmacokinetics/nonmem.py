"""Doses and concentrations as a data set for population modelling. No model is fitted here."""

from collections.abc import Iterator, Sequence

from trialwatch.analysis.data import Data, Subject
from trialwatch.analysis.groups import group_names
from trialwatch.analysis.pharmacokinetics.assays import Measurement, read_assay
from trialwatch.analysis.pharmacokinetics.dose_account import dose_account
from trialwatch.analysis.pharmacokinetics.dosing import HOUR, Dose, doses_of
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.analysis.pharmacokinetics.placing import OFF_PLAN, Cycles, any_off_plan, cycles_of
from trialwatch.analysis.results import Result
from trialwatch.protocol.analyses.pharmacokinetics import NONMEM_COLUMNS, Dosing, NonmemSettings
from trialwatch.protocol.model import Protocol
from trialwatch.reports.document import Block, Facts, Text
from trialwatch.reports.spreadsheets import as_csv
from trialwatch.stats.fitting import NotEstimable

_MISSING = -99  # for a covariate, as NONMEM reads a dot as zero

Record = dict[str, float | None]


def nonmem(settings: NonmemSettings, data: Data) -> Result:
    basis, subjects, notes = settings.basis(data.protocol), data.subjects(settings), Notes()
    assay = read_assay(basis, subjects, notes)
    records: list[Record] = []
    key: list[tuple[int, str]] = []
    for number, subject in enumerate(subjects, 1):
        who = subject.record.participant
        samples = assay.measurements[who]
        doses = doses_of(subject, basis.dosing, samples)
        if reason := reason_to_omit(doses, samples):
            notes.add(f"Left out: {reason}.", who)
            continue
        if any(dose.assumed for dose in doses):
            notes.add("A dose that no event records is assumed, and has ASSUMED = 1.", who)
        cycles = cycles_of(samples, doses, basis.dosing.every, who, notes)
        if any_off_plan(cycles, doses, basis.dosing.every):
            notes.add(OFF_PLAN, who)
        if cycles[0] and cycles[0][-1].at < doses[0].at:
            notes.add("The last sample before the first dose is put at TIME 0.", who)
        if cycles[0][:-1]:
            notes.add("Samples before the first dose are left out, except the last.", who)
        covariates = dict(zip(settings.covariate_columns, _covariates(settings, subject), strict=True))
        records += [{"ID": number} | it | covariates for it in records_of(subject, basis.dosing, doses, cycles)]
        key.append((number, who))
    if not records:
        raise NotEstimable("No participant has both a dose of a known amount and a sample.")

    columns = [*NONMEM_COLUMNS, *settings.covariate_columns]
    cells = ([_cell(record.get(column)) for column in columns] for record in records)
    files = {
        ".csv": "".join(",".join(row) + "\n" for row in [columns, *cells]),
        ".key.csv": as_csv(("ID", "participant"), key),
    }
    dosed, codes = sum(it["EVID"] == 1 for it in records), _codes(settings, data.protocol)
    counts = {"participants": len(key), "doses": dosed, "samples": len(records) - dosed}
    units = {"TIME": "h", "AMT": basis.dosing.unit, "DV": assay.unit}
    facts = [(name.capitalize(), f"{count:,}") for name, count in counts.items()]
    facts.append(("Units", "; ".join(f"{column} in {unit}" for column, unit in units.items() if unit)))
    facts += [(column, "; ".join(f"{code} = {it}" for code, it in each.items())) for column, each in codes.items()]
    blocks: list[Block] = [Text(f"A data set of {basis.analyte} in NONMEM's format. No model is fitted."), Facts(facts)]
    values = counts | {"columns": columns, "units": units, "codes": codes, "notes": notes.values()}
    account = dose_account(subjects, basis.dosing, assay.measurements)
    return account.added_to(Result(values, blocks + notes.blocks(), files)).warned(account.warnings)


def reason_to_omit(doses: list[Dose], samples: list[Measurement]) -> str | None:
    amounts = [dose.amount for dose in doses]
    if None in amounts:
        return "the amount of a dose is not known"
    if not any(amounts):
        return "not given the drug"
    return None if samples else "no samples"


def records_of(subject: Subject, dosing: Dosing, doses: Sequence[Dose], cycles: Cycles) -> list[Record]:
    """In order of time, with a pre-dose sample ahead of its dose. Time starts at the first dose."""
    start, groups = doses[0].at, list(group_names(subject.record.protocol))
    if subject.record.protocol.doses:
        groups.sort()  # a dose's code is its level
    cycles = [cycles[0][-1:], *cycles[1:]]

    records: list[Record] = []
    for cycle, drawn in enumerate(cycles):
        dose = doses[max(cycle - 1, 0)]
        shared: Record = {"GRP": groups.index(dose.group) + 1 if dose.group in groups else _MISSING}
        shared |= {"OCC": max(cycle, 1), "BLQ": 0, "ASSUMED": 0}
        own: list[Record] = []
        for sample in drawn:
            at = min(sample.at, doses[cycle].at) if cycle < len(doses) else sample.at
            below = sample.value is None
            seen: Record = {"TIME": max((at - start) / HOUR, 0), "EVID": 0, "MDV": below, "DV": sample.value}
            seen |= {"CMT": 2 if dosing.route == "extravascular" else 1, "BLQ": below, "LLOQ": sample.limit}
            own.append(shared | seen)
        is_kept = cycle and (any(cycles[cycle:]) or not dose.assumed or cycle == 1)
        for part in dose.given(dosing) if is_kept else ():
            if part.amount:
                hours, rate = (
                    (dose.at + part.after - start) / HOUR,
                    part.amount / (part.over / HOUR) if part.over else None,
                )
                given: Record = {"TIME": hours, "AMT": part.amount, "RATE": rate, "EVID": 1, "MDV": 1}
                place = sum((it["TIME"] or 0) <= hours for it in own) if part.after else 0
                own.insert(place, shared | given | {"CMT": 1, "ASSUMED": dose.assumed})
        records += own
    return records


def _covariates(settings: NonmemSettings, subject: Subject) -> Iterator[float]:
    for name in settings.covariates:
        value, levels = subject.enrolment.baseline.get(name), subject.record.protocol.baseline[name].levels
        if levels:
            yield levels.index(value) + 1 if value is not None and value in levels else _MISSING
        else:
            yield value if isinstance(value, int | float) else _MISSING


def _codes(settings: NonmemSettings, protocol: Protocol) -> dict[str, dict[str, object]]:
    levels = [protocol.baseline[name].levels for name in settings.covariates]
    columns = [("GRP", protocol.arms or protocol.doses), *zip(settings.covariate_columns, levels, strict=True)]
    return {column: {str(code): it for code, it in enumerate(each, 1)} for column, each in columns if each}


def _cell(value: float | None) -> str:
    return "." if value is None else f"{value:.10G}"
