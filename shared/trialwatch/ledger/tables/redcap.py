"""Connections to REDCap."""
