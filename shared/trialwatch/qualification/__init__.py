"""Reference cases that ship with the software, so that an operator can run them on the installed copy."""
