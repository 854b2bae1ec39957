"""Runs one analysis of a simulated dose-finding trial."""

import json

from support.fold import Fold
from support.trials import Events
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.reports.document import Table, Text

SIZES, TOXICITIES = [3, 6, 9, 12, 6], [0, 2, 1, 4, 3]  # n and y in the tests' R calls


def result_of(protocol, events, kind, **settings):
    return analysed(Fold(protocol | {"analyses": {"it": {"kind": kind} | settings}}, events))["it"]


def analysed(fold):
    results = run_analyses(Data(fold.protocol, fold.trial.records(), fold.decisions), fold.protocol.analyses)
    assert json.dumps([result.values for result in results.values()], allow_nan=False)
    return results


def counted(sizes, toxicities, responses=None, both=None):
    """A cohort at each dose, with these counts."""
    none, cohorts = [0] * len(sizes), []
    for dose, (n, tox, eff, b) in enumerate(zip(sizes, toxicities, responses or none, both or none, strict=True), 1):
        cohorts.append(str(dose) + "B" * b + "T" * (tox - b) + "E" * (eff - b) + "N" * (n - tox - eff + b))
    return Events().cohorts(" ".join(cohorts))


def column(rows, *path):
    for key in path:
        rows = [row[key] for row in rows]
    return rows


def said(result):
    return " ".join(block.text for block in result.blocks if isinstance(block, Text))


def rows_of(result):
    return [list(row) for block in result.blocks if isinstance(block, Table) for row in block.rows]
