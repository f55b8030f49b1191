"""`python -m benchmarks` measures the tables of `catalogue.py`, and writes them into the manual."""
