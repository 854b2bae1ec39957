"""Applies the protocol's safety criteria to one participant, for halting rules and derived endpoints."""
