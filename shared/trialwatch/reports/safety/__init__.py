"""Safety tables. Reports, the `safety_tables` analysis and the annual listing all count through these."""
