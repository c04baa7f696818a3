"""The order of the work: fit the sensor, solve, and put the result together."""
