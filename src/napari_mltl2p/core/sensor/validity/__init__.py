"""Which values are measurements."""
