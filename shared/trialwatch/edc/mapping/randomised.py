"""A factorial trial's cell, from one column for each randomisation."""

from collections.abc import Mapping, Sequence

from trialwatch.edc.mapping.fields import Field
from trialwatch.edc.records import Row
from trialwatch.protocol.factorial import Factorial


def cell_in(rows: Sequence[Row], columns: Mapping[str, Field], factorial: Factorial) -> str | None:
    """None if no column has an arm. A column that is missing never passes for a randomisation that they were not in."""
    arms = {name: field.one(rows) for name, field in columns.items()}
    if (given := next((columns[name] for name, arm in arms.items() if arm), None)) is None:
        return None
    for name, field in columns.items():
        if arms[name] is None and not (factorial.randomisations[name].is_partial and field.rows_in(rows)):
            remedy = f"give their arm in {name}, or make that randomisation `optional`"
            raise field.absent(given.rows_in(rows)[0], rows, remedy)
    return factorial.cell_of(arms)
