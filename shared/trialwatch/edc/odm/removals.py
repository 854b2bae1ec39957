"""Recognises what an EDC has removed, and still exports with its old values and a mark."""

from functools import lru_cache

from trialwatch.edc.odm.stream import Attributes

_YES, _NO = frozenset({"yes", "y", "true", "1"}), frozenset({"no", "n", "false", "0"})
_MARKS = {
    **dict.fromkeys(("removed", "isremoved", "deleted", "isdeleted", "inactive", "inactivated"), _YES),
    **dict.fromkeys(("active", "isactive", "subjectactive"), _NO),
    # Elsewhere a study names its own statuses, and a subject who is "removed" may only have left the trial.
    "status": frozenset({"deleted"}),
}
# OpenClinica calls a removed form invalid, and whatever went with its subject or event auto-removed.
_GONE = frozenset({"removed", "auto-removed", "invalid", "deleted", "auto-deleted", "archived"})
_OPENCLINICA_MARKS = _MARKS | {"archived": _YES, "status": _GONE, "workflowstatus": _GONE}


def is_marked_removed(attributes: Attributes) -> bool:
    for name, value in attributes.items():
        if (marks := _marks_of(name)) and value.strip().lower().replace("_", "-").replace(" ", "-") in marks:
            return True
    return False


@lru_cache(1024)
def _marks_of(attribute: str) -> frozenset[str] | None:
    namespace, _, name = attribute.lower().rpartition(" ")
    return (_OPENCLINICA_MARKS if "openclinica" in namespace else _MARKS).get(name)
