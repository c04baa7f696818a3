"""What the user says: settings, marks and a detector profile."""
