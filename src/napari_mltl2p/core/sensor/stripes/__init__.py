"""S: the offset (DSNU) and the gain (PRNU) of each line."""
