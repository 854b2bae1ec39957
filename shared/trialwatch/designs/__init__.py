"""The built-in kinds of rule, one folder each. They register as any package does, and the core imports none."""
