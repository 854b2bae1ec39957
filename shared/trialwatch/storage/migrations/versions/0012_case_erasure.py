"""Lets the text of a step in a case, or of an unblinding, be erased under a logged order, as an event's can be."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

_ERASED_UNDER_ORDER = """
    OLD.kind IN ('event', 'alert', 'case', 'unblinding', 'case_unblinding')
    AND OLD.payload IS NOT NULL AND NEW.payload IS NULL AND NEW.salt IS NULL
    AND EXISTS (
        SELECT 1 FROM entry AS orders
        WHERE orders.ref_key = OLD.trial || ' erasure ' || OLD.seq AND orders.kind = 'erasure'
    )
"""


def upgrade() -> None:
    """Otherwise the guards are those of revision 0007."""
    connection = op.get_bind()
    if connection.dialect.name == "sqlite":
        columns = ["rowid", *(column["name"] for column in sa.inspect(connection).get_columns("entry"))]
        same = " AND ".join(f'NEW."{name}" IS OLD."{name}"' for name in columns if name not in ("salt", "payload"))
        op.execute("DROP TRIGGER entry_no_update")
        op.execute(
            f"CREATE TRIGGER entry_no_update BEFORE UPDATE ON entry WHEN NOT ({_ERASED_UNDER_ORDER} AND {same}) "
            "BEGIN SELECT RAISE(ABORT, 'the log is append-only'); END"
        )
        return
    same = "to_jsonb(NEW) - 'salt' - 'payload' = to_jsonb(OLD) - 'salt' - 'payload'"
    schema = connection.execute(sa.text("SELECT quote_ident(current_schema())")).scalar_one()
    op.execute(
        "CREATE OR REPLACE FUNCTION allow_only_erasure() RETURNS trigger LANGUAGE plpgsql "
        f"SET search_path = {schema}, pg_temp AS $$ BEGIN "
        f"IF {_ERASED_UNDER_ORDER} AND {same} THEN RETURN NEW; END IF; "
        "RAISE EXCEPTION 'the log is append-only'; END $$"
    )
