"""Whether the log's guard is in force. It reads the catalogue, as trying to change the log might succeed."""

from sqlalchemy import text
from sqlmodel import Session

from trialwatch.cli.commands.doctor.findings import Finding, broken, fine

_REQUIRED = {
    "sqlite": {"entry_no_update", "entry_no_delete", "entry_no_replace"},
    "postgresql": {"entry_no_update", "entry_append_only"},
}
_IN_FORCE = {
    "sqlite": """
        SELECT name FROM sqlite_master
        WHERE type = 'trigger' AND tbl_name = 'entry' AND sql LIKE '%RAISE(ABORT, ''the log is append-only'')%'
    """,
    "postgresql": """
        SELECT tgname FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid
        WHERE tgrelid = 'entry'::regclass AND prosrc LIKE '%RAISE EXCEPTION ''the log is append-only''%'
        AND tgenabled::text IN ('A', CASE current_setting('session_replication_role')
            WHEN 'replica' THEN 'R' ELSE 'O' END)
    """,
}


def check_triggers(session: Session) -> Finding:
    connection = session.connection()
    kind = connection.dialect.name
    if lacking := _REQUIRED[kind] - set(connection.execute(text(_IN_FORCE[kind])).scalars()):
        return broken(
            f"The log can be altered, as a trigger is missing, changed or switched off: {', '.join(sorted(lacking))}.",
            "Find out who did that, and verify each trial's export against a kept checkpoint. Then have the database's "
            "owner put it back as it is in a newly migrated database.",
        )
    return fine("The triggers that keep the log append-only are in force.")
