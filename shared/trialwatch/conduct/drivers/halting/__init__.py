"""Runs a halting rule. A case here is a participant who meets its criteria, not a serious case."""
