"""From a file to the participants that can be fitted."""

from dataclasses import dataclass
from math import log
from statistics import linear_regression

from trialwatch.edc.nonmem.findings import Findings
from trialwatch.edc.nonmem.histories import Histories
from trialwatch.edc.nonmem.options import Reading
from trialwatch.edc.nonmem.records import Record, RecordReader
from trialwatch.edc.nonmem.routes import check_rise, oral_lines, refuse_other_analytes
from trialwatch.edc.nonmem.sheet import open_sheet
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.population.data import Population

_LARGEST_USUAL_LOG = 15


@dataclass(frozen=True, slots=True)
class DataSet:
    population: Population
    notes: list[str]
    warnings: list[str]
    left_out: int  # samples
    in_hours: bool  # known only of clock times


def read_data_set(content: bytes, reading: Reading | None = None) -> DataSet:
    reading, findings = reading or Reading(), Findings()
    sheet = open_sheet(content, reading, findings)
    reader, records = RecordReader(sheet, reading, findings), list[Record]()
    for line in sheet.lines:
        with findings.at(line.number):
            records.append(reader.read(line))
    refuse_other_analytes(sheet, records, reading, findings)
    findings.stop_if_refused()
    histories = Histories(reading, findings, reader.clock, oral_lines(sheet, records, reading, findings))
    findings.stop_if_refused()

    everyone = [histories.participant(own) for own in _by_participant(records, findings)]
    population = Population(tuple(filter(None, everyone)))
    check_rise(population, reading, findings)  # a wrong route may be the cause of other refusals
    findings.stop_if_refused()
    if not population:
        raise InvalidInput("\n".join(["no participant has a dose and a sample after it", *findings.notes]))
    if reader.scale is None and _looks_logged(population):
        message = "hardly grows with the dose, as if it were a logarithm; say --dv log, --dv log10 or --dv linear"
        findings.refuse("DV", message, None)
    findings.stop_if_refused()
    left_out = reader.samples - int(population.mask.sum())
    return DataSet(population, findings.notes, findings.warnings, left_out, reader.clock.is_used)


def _by_participant(records: list[Record], findings: Findings) -> list[list[Record]]:
    own: dict[str, list[Record]] = {}
    for index, record in enumerate(records):
        if record.participant in own and records[index - 1].participant != record.participant:
            sentence = "Rows with the same ID were taken as one participant's, though others lie between them."
            findings.note(f"{sentence} NONMEM would start a new participant.", record.line.number)
        own.setdefault(record.participant, []).append(record)
    return list(own.values())


def _looks_logged(population: Population) -> bool:
    """Peaks are about proportional to the dose. Doses by body size are told apart by their narrow range."""
    peaks = [
        (log(max(dose.amount for dose in it.doses)), log(peak))
        for it in population.participants
        if (peak := max(sample.value for sample in it.samples)) > 0
    ]
    if len(peaks) < 6 or population.observed.max() > _LARGEST_USUAL_LOG:
        return False
    doses, heights = zip(*peaks, strict=True)
    return max(doses) - min(doses) >= log(3.9) and linear_regression(doses, heights).slope < 0.4
