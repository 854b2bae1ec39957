"""Files from other systems, turned into events."""
