"""From a `Problem` to a `Solution`. No units, files or printing."""
