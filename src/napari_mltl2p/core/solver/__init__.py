"""The P-BCD algorithm: its operators, its terms and the descent itself."""
