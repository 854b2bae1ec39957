"""Reads the list that gives each participant's arm, or each code's, in a trial that is randomised elsewhere."""

from collections.abc import Iterator, Sequence
from itertools import islice

from trialwatch.edc.lists import MOST_PROBLEMS, ListFile, ListLayout, ListRow, read_list
from trialwatch.protocol.problems import Problem, quoted, refuse_if_any

MOST_ROWS = 100_000

_LAYOUT = ListLayout(
    {
        "participant": ("participant", "participant id", "subject", "subject id", "usubjid", "record id"),
        "code": ("code", "randomisation number", "randomization number", "kit", "kit number"),
        "arm": ("arm", "treatment", "group", "treatment group"),
        "site": ("site", "site id", "centre", "center"),
    },
    found_by="arm",
    example='{"participant": "P001", "arm": "placebo"}',
    most=MOST_ROWS,
)


def read_code_list(content: bytes, arms: Sequence[str]) -> ListFile:
    """Raises `InvalidInput`, naming every bad row."""
    file = read_list(content, _LAYOUT)
    refuse_if_any([*file.problems, *islice(_check(file.rows, arms), MOST_PROBLEMS)])
    return file


def _check(rows: Sequence[ListRow], arms: Sequence[str]) -> Iterator[Problem]:
    firsts: dict[tuple[str, str], ListRow] = {}
    for row in rows:
        yield from row.check_labels("participant", "code", "site")
        yield from row.spell_arm(arms)
        names = {key: name for key in ("participant", "code") if (name := row.cells.get(key))}
        if not names:
            yield row.problem("participant", "or `code` is required; fill in one of them")
        for key, name in names.items():
            if (first := firsts.setdefault((key, name.upper() if key == "code" else name), row)) is not row:
                yield row.problem(key, f"{quoted(name)} is repeated from {first.place}; give it once")
