"""A certified upper bound on the sum-rate. docs/bound.md has the proof, whose steps are cited."""
