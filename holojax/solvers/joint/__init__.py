"""`Joint`: W and ψ optimised together."""
