"""The model of the sensor, D = L + S + N. Each part estimates, or proposes corrections."""
