"""Numbers in, numbers out: no I/O and no knowledge of protocols."""
