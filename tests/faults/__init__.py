"""The fault test. docs/faults.md gives its method."""
