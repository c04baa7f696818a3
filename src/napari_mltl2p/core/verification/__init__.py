"""The one test that every proposed correction must pass, and the record of what was decided."""
