"""The surface, its channels and its harvesters: everything that makes a `Problem`."""
