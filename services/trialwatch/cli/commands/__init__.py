"""One module for each command. Its docstring is the help, and its `command` holds the options and does the work."""
