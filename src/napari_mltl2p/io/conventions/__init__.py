"""What names and attributes say about an array, in any container: CF, and common custom."""
