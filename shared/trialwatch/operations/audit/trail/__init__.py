"""Reading the log, for those who may see everything. Each read is itself logged."""
