"""The arrays in a file, whichever tool saved it. Nothing is ever unpickled."""
