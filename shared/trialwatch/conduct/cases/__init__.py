"""Serious cases: how each is judged, what must be reported by when, and what people have done about it."""
