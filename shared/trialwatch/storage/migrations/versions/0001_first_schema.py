"""The first schema, and the triggers that make the log append-only."""

import sqlalchemy as sa
from alembic import op
from sqlmodel import UTCDateTime

revision = "0001"
down_revision = None


def upgrade() -> None:
    _create_tables()
    _guard_the_log()


def _guard_the_log() -> None:
    # On SQLite, rebuilding a table drops its triggers without a word: a later migration must put them back.
    if op.get_bind().dialect.name == "sqlite":
        refuse = "BEGIN SELECT RAISE(ABORT, 'the log is append-only'); END"
        op.execute(f"CREATE TRIGGER entry_no_update BEFORE UPDATE ON entry {refuse}")
        op.execute(f"CREATE TRIGGER entry_no_delete BEFORE DELETE ON entry {refuse}")
        # REPLACE deletes without firing the trigger above, unless the connection has recursive triggers on.
        op.execute(
            "CREATE TRIGGER entry_no_replace BEFORE INSERT ON entry "
            "WHEN EXISTS (SELECT 1 FROM entry WHERE trial = NEW.trial AND seq = NEW.seq) "
            f"OR EXISTS (SELECT 1 FROM entry WHERE ref_key = NEW.ref_key) {refuse}"
        )
        return
    op.execute(
        "CREATE FUNCTION refuse_log_change() RETURNS trigger LANGUAGE plpgsql "
        "AS $$ BEGIN RAISE EXCEPTION 'the log is append-only'; END $$"
    )
    op.execute(
        "CREATE TRIGGER entry_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON entry "
        "FOR EACH STATEMENT EXECUTE FUNCTION refuse_log_change()"
    )


def _create_tables() -> None:
    op.create_table(
        "head",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("hash", sa.LargeBinary(), nullable=False),
        sa.Column("recorded_at", UTCDateTime(), nullable=False),
        sa.Column("events", sa.BigInteger(), nullable=False),
        sa.Column("last_input_seq", sa.BigInteger(), nullable=False),
        sa.Column("protocol_seq", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("trial", name=op.f("pk_head")),
    )
    op.create_table(
        "installation",
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("value", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_installation")),
    )
    op.create_table(
        "entry",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("recorded_at", UTCDateTime(), nullable=False),
        sa.Column("prev", sa.LargeBinary(), nullable=False),
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.Column("hash", sa.LargeBinary(), nullable=False),
        sa.Column("salt", sa.LargeBinary(), nullable=True),
        sa.Column("payload", sa.LargeBinary(), nullable=True),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("ref_key", sa.String(), nullable=True),
        sa.Column("participant_key", sa.String(), nullable=True),
        sa.Column("site", sa.String(), nullable=True),
        sa.Column("rule", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_entry_trial")),
        sa.PrimaryKeyConstraint("trial", "seq", name=op.f("pk_entry")),
        sa.UniqueConstraint("ref_key", name=op.f("uq_entry_ref_key")),
    )
    op.create_index(op.f("ix_entry_participant_key_seq"), "entry", ["participant_key", "seq"], unique=False)
    op.create_index(op.f("ix_entry_trial_kind_seq"), "entry", ["trial", "kind", "seq"], unique=False)
    op.create_table(
        "evaluation",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("cursor", sa.BigInteger(), nullable=False),
        sa.Column("events", sa.BigInteger(), nullable=False),
        sa.Column("protocol_seq", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.Column("state_format", sa.Integer(), nullable=False),
        sa.Column("due_at", UTCDateTime(), nullable=True),
        sa.Column("rebuilding_to", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_evaluation_trial")),
        sa.PrimaryKeyConstraint("trial", name=op.f("pk_evaluation")),
    )
    op.create_table(
        "inbox",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("site", sa.String(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_inbox_trial")),
        sa.PrimaryKeyConstraint("trial", "role", "seq", name=op.f("pk_inbox")),
    )
    op.create_table(
        "look_record",
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("rule", sa.String(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("record", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_look_record_trial")),
        sa.PrimaryKeyConstraint("trial", "rule", "number", name=op.f("pk_look_record")),
    )
    op.create_table(
        "member",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("site", sa.String(), nullable=True),
        sa.Column("token_hash", sa.LargeBinary(), nullable=False),
        sa.Column("added_at", UTCDateTime(), nullable=False),
        sa.Column("revoked_at", UTCDateTime(), nullable=True),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_member_trial")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_member")),
        sa.UniqueConstraint("token_hash", name=op.f("uq_member_token_hash")),
    )
    op.create_index(op.f("ix_member_trial"), "member", ["trial"], unique=False)
    op.create_table(
        "participant_record",
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("trial", sa.String(), nullable=False),
        sa.Column("participant", sa.String(), nullable=False),
        sa.Column("arrival", sa.Integer(), nullable=False),
        sa.Column("site", sa.String(), nullable=True),
        sa.Column("due_at", UTCDateTime(), nullable=True),
        sa.Column("queried", sa.Boolean(), nullable=False),
        sa.Column("screened", sa.Boolean(), nullable=False),
        sa.Column("record", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["trial"], ["head.trial"], name=op.f("fk_participant_record_trial")),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_participant_record")),
    )
    op.create_index(
        "ix_participant_record_queried",
        "participant_record",
        ["trial", "arrival"],
        unique=False,
        postgresql_where=sa.text("queried = true"),
        sqlite_where=sa.text("queried = 1"),
    )
    op.create_index(
        "ix_participant_record_screened",
        "participant_record",
        ["trial", "arrival"],
        unique=False,
        postgresql_where=sa.text("screened = true"),
        sqlite_where=sa.text("screened = 1"),
    )
    op.create_index(
        op.f("ix_participant_record_trial_due_at_arrival"),
        "participant_record",
        ["trial", "due_at", "arrival"],
        unique=False,
    )
    op.create_table(
        "acknowledgement",
        sa.Column("alert", sa.String(), nullable=False),
        sa.Column("member", sa.String(), nullable=False),
        sa.Column("at", UTCDateTime(), nullable=False),
        sa.ForeignKeyConstraint(["member"], ["member.id"], name=op.f("fk_acknowledgement_member")),
        sa.PrimaryKeyConstraint("alert", "member", name=op.f("pk_acknowledgement")),
    )
    op.create_table(
        "address",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("member", sa.String(), nullable=False),
        sa.Column("channel", sa.String(), nullable=False),
        sa.Column("target", sa.String(), nullable=False),
        sa.Column("secret", sa.String(), nullable=True),
        sa.Column("leased_until", UTCDateTime(), nullable=False),
        sa.ForeignKeyConstraint(["member"], ["member.id"], name=op.f("fk_address_member")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_address")),
    )
    op.create_index(op.f("ix_address_member"), "address", ["member"], unique=False)
    op.create_table(
        "delivery",
        sa.Column("alert", sa.String(), nullable=False),
        sa.Column("address", sa.String(), nullable=False),
        sa.Column("topic", sa.String(), nullable=False),
        sa.Column("urgency", sa.String(), nullable=False),
        sa.Column("raised_at", UTCDateTime(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("due_at", UTCDateTime(), nullable=True),
        sa.Column("delivered_at", UTCDateTime(), nullable=True),
        sa.ForeignKeyConstraint(["address"], ["address.id"], name=op.f("fk_delivery_address")),
        sa.PrimaryKeyConstraint("alert", "address", name=op.f("pk_delivery")),
    )
    op.create_index(op.f("ix_delivery_address_due_at"), "delivery", ["address", "due_at"], unique=False)
    op.create_index(op.f("ix_delivery_due_at"), "delivery", ["due_at"], unique=False)
