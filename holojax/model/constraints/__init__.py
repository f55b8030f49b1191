"""The kinds of constraint, one in each file. A field of `Problem` names the kind that it limits."""
