"""The listings of the annual safety report (DSUR, ICH E2F)."""
