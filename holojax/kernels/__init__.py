"""Numerics that know nothing of radio."""
