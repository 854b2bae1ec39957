"""Typing events in, and mending them."""
