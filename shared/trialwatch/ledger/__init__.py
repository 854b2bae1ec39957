"""The append-only, hash-chained log, and the means to check it offline."""
