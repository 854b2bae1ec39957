"""Backing an installation up, restoring it, and moving it from SQLite to PostgreSQL."""
