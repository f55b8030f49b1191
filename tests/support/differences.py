"""Derivatives by central differences."""

import jax
import numpy as np

OF_NAMED_GOALS = ["amplifier_efficiency", "static_power", "chain_power", "element_power"]


def direction(tree, names):
    """A tangent that is zero but for random relative changes of the named fields."""
    rng = np.random.default_rng(1)
    tangent = jax.tree.map(lambda x: np.zeros_like(np.asarray(x)), tree)
    for name in names:
        x = np.asarray(getattr(tree, name))
        change = rng.normal(size=(*x.shape, 2)) @ ([1, 1j] if np.iscomplexobj(x) else [1, 0])
        tangent.settle(**{name: np.asarray(abs(x) * change)})
    return tangent


def shifted(tree, tangent, step):
    return jax.tree.map(lambda x, t: x + step * t, tree, tangent)


def assert_slope(exact, high, low, step, ok, scale):
    """Within 1e-4 of each draw's largest entry, or of the output's size if it barely moves."""
    numeric = (np.asarray(high) - np.asarray(low)) / (2 * step)
    exact, numeric, scale = (np.reshape(x, (len(ok), -1))[ok] for x in (exact, numeric, scale))
    size = np.maximum(abs(numeric).max(1), 0.1 * abs(scale).max(1))
    np.testing.assert_array_less(abs(exact - numeric).max(1), 1e-4 * size + 1e-30)
