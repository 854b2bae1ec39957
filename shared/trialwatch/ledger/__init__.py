"""The append-only, hash-chained log, the tables around it, and the means to check it offline."""
