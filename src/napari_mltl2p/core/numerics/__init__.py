"""Arrays, lazy views, threads and compiled loops. Nothing here knows of sensors."""
