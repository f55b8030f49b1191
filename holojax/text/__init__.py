"""What people type: numbers with units, lists and ranges, and names."""
