"""Files: readers of users' own, and stored results."""
