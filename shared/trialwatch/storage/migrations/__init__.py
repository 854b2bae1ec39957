"""Alembic revisions. `Database.migrate` applies them."""
