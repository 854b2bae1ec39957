"""Reading, exporting and checking the log."""
