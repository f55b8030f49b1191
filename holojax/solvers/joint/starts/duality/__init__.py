"""A start for the named problems, whose best beams at given settings have a closed form."""
