"""The result figures of Guo et al., recomputed."""
