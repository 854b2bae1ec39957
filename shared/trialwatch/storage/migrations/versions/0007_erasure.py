"""Lets a payload be erased under a logged order, and nothing else change."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_ERASED_UNDER_ORDER = """
    OLD.kind IN ('event', 'alert') AND OLD.payload IS NOT NULL AND NEW.payload IS NULL AND NEW.salt IS NULL
    AND EXISTS (
        SELECT 1 FROM entry AS orders
        WHERE orders.ref_key = OLD.trial || ' erasure ' || OLD.seq AND orders.kind = 'erasure'
    )
"""


def upgrade() -> None:
    if op.get_bind().dialect.name == "sqlite":
        _guard_sqlite()
    else:
        _guard_postgresql()


def _guard_sqlite() -> None:
    # A later migration that adds a column to the log must write this trigger again.
    columns = ["rowid", *(column["name"] for column in sa.inspect(op.get_bind()).get_columns("entry"))]
    same = " AND ".join(f'NEW."{name}" IS OLD."{name}"' for name in columns if name not in ("salt", "payload"))
    op.execute("DROP TRIGGER entry_no_update")
    op.execute(
        f"CREATE TRIGGER entry_no_update BEFORE UPDATE ON entry WHEN NOT ({_ERASED_UNDER_ORDER} AND {same}) "
        "BEGIN SELECT RAISE(ABORT, 'the log is append-only'); END"
    )


def _guard_postgresql() -> None:
    same = "to_jsonb(NEW) - 'salt' - 'payload' = to_jsonb(OLD) - 'salt' - 'payload'"
    # With the search path fixed, a temporary table named `entry` cannot supply the order.
    schema = op.get_bind().execute(sa.text("SELECT quote_ident(current_schema())")).scalar_one()
    op.execute(
        "CREATE FUNCTION allow_only_erasure() RETURNS trigger LANGUAGE plpgsql "
        f"SET search_path = {schema}, pg_temp AS $$ BEGIN "
        f"IF {_ERASED_UNDER_ORDER} AND {same} THEN RETURN NEW; END IF; "
        "RAISE EXCEPTION 'the log is append-only'; END $$"
    )
    op.execute(
        "CREATE TRIGGER entry_no_update BEFORE UPDATE ON entry FOR EACH ROW EXECUTE FUNCTION allow_only_erasure()"
    )
    op.execute("DROP TRIGGER entry_append_only ON entry")
    op.execute(
        "CREATE TRIGGER entry_append_only BEFORE DELETE OR TRUNCATE ON entry "
        "FOR EACH STATEMENT EXECUTE FUNCTION refuse_log_change()"
    )
