"""Tries a protocol before its trial begins, on the same fold that will conduct it."""
