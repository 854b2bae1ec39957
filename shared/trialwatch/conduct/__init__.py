"""Conducts a trial as a pure fold: a protocol and logged entries go in, decisions come out."""
