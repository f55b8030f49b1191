"""Draw the paper's result figures."""


def add_arguments(p):
    pass
