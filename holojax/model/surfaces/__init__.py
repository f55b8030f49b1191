"""The surfaces, which turn the elements' weights and the feed matrix into a transfer matrix."""
