"""Settles how each dose was given, which a data set often leaves to its model."""

import re
from collections.abc import Sequence

from trialwatch.edc.nonmem.findings import Findings
from trialwatch.edc.nonmem.options import Reading, Route
from trialwatch.edc.nonmem.records import Drawn, Given, Record
from trialwatch.edc.nonmem.sheet import DataSheet, code, name_of
from trialwatch.stats.population.data import Population
from trialwatch.stats.population.rises import rise_after_boluses

_OF_ANALYTES = re.compile(r"CMT|DVID|Y?TYPE|DVTYPE|OBSID|OBSERVATION.?ID|ANALYTE|FLAG|PCTESTCD|PARAMCD|MATRIX|.*UNITS?")
_OF_ROUTES = re.compile(r"ROUTE|ROUTEN|EXROUTE|ADM|ADMID|ADMINISTRATION.?ID|IV|PO|ORAL|SC")


def refuse_other_analytes(sheet: DataSheet, records: Sequence[Record], reading: Reading, findings: Findings) -> None:
    samples = [it for it in records if isinstance(it.what, Drawn)]
    for column in filter(_OF_ANALYTES.fullmatch, sheet.headings):
        if column not in map(name_of, reading.covariates) and (other := _first_to_differ(samples, column)):
            remedy = f"leave the others out, as with --ignore {column}={other.line.cells[column]}, or --drop {column}"
            message = f"has several values among the samples, and one analyte is fitted; {remedy}"
            findings.refuse(column, message, other.line.number)


def _first_to_differ(records: Sequence[Record], column: str) -> Record | None:
    filled = [it for it in records if column in it.line.cells]
    return next((it for it in filled if code(it.line.cells[column]) != code(filled[0].line.cells[column])), None)


def oral_lines(sheet: DataSheet, records: Sequence[Record], reading: Reading, findings: Findings) -> set[int]:
    """The lines of the doses that are absorbed."""
    central = next((it.compartment for it in records if isinstance(it.what, Drawn) and it.compartment), None)
    doses = [(it, it.what) for it in records if isinstance(it.what, Given)]
    targets = {it.compartment or 1 for it, _ in doses}
    routes: dict[int, Route | None] = {}
    for record, dose in doses:
        line, target = record.line.number, record.compartment or 1
        by_compartment: Route | None = None
        if central == 2 and target in (1, 2):
            by_compartment = "extravascular" if target == 1 else "intravenous"
        elif (len(targets) > 1 and not dose.route) or target != (central or target):
            remedy = "number the depot 1 and the sampled compartment 2, or say --drop CMT and --route"
            findings.refuse("CMT", f"does not show whether compartment {target} is a depot; {remedy}", line)
        said = {"CMT": by_compartment, "ROUTE": dose.route, "--route": reading.route}
        if len(found := {it for it in said.values() if it}) > 1:
            claims = ", and ".join(f"{source} says {route}" for source, route in said.items() if route)
            findings.refuse("", f"{claims}; correct one, or --drop the column", line)
        elif dose.duration and "extravascular" in found:
            findings.refuse("", "an extravascular dose with a rate or duration is not offered; remove that", line)
        routes[line] = next(iter(found), None)

    for column in filter(_OF_ROUTES.fullmatch, sheet.headings):
        for route in set(routes.values()):
            alike = [it for it, dose in doses if routes[it.line.number] == route and not dose.route]
            if other := _first_to_differ(alike, column):
                remedy = f"write iv or oral in a column ROUTE, or --drop {column} if the route is the same"
                findings.refuse(column, f"seems to give several routes, in codes; {remedy}", other.line.number)
    unknown = [(it, dose) for it, dose in doses if routes[it.line.number] is None]
    if boluses := [it for it, dose in unknown if not dose.duration]:
        if any(routes.values()) or any(_OF_ROUTES.fullmatch(name) for name in boluses[0].line.cells):
            remedy = "say --route, or write iv or oral in a column ROUTE"
            findings.refuse("", f"the route of this dose is not clear; {remedy}", boluses[0].line.number)
        findings.warnings.append(
            "The file does not give the route, so doses with no rate were taken as intravenous boluses. "
            "If they were not, every estimate is wrong: say --route oral. If they were, say --route iv."
        )
    elif "extravascular" in routes.values() and not reading.route and central == 2:
        findings.note("Doses into compartment 1 were taken as extravascular, as the samples are from compartment 2.")
    return {line for line, route in routes.items() if route == "extravascular"}


def check_rise(population: Population, reading: Reading, findings: Findings) -> None:
    if not (seen := rise_after_boluses(population)):
        return
    if reading.route:
        findings.note(f"Check the route: {seen}.")
    else:
        findings.refuse("", f"{seen}, as if the drug were absorbed; say --route oral, or --route iv", None)
