"""Each function here takes a case of the catalogue, and gives rows of its table."""
