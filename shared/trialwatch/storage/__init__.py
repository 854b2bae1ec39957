"""The database: its tables and migrations, connections to SQLite or PostgreSQL, and copying it whole."""
