"""Data from other systems. Each extract is stored as a batch; a worker logs how it differs from what is known."""
