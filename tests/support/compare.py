"""NumPy's comparisons, which here cannot pass just because both sides are NaN."""

import numpy as np


def _require_numbers(actual, some_nan):
    __tracebackhide__ = True
    actual = np.asarray(actual)
    if actual.dtype.kind in "fc" and actual.size:
        is_nan = np.isnan(actual)
        assert not is_nan.all(), "every value is NaN"
        assert some_nan or not is_nan.any(), f"{is_nan.sum()} values are NaN"


def assert_close(actual, desired, rtol=1e-7, atol=0, *, some_nan=False, **options):
    """With `some_nan`, both sides may be NaN in the same places, though not everywhere."""
    __tracebackhide__ = True
    np.testing.assert_allclose(actual, desired, rtol, atol, **options)
    _require_numbers(actual, some_nan)


def assert_equal(actual, desired, *, some_nan=False, **options):
    __tracebackhide__ = True
    np.testing.assert_array_equal(actual, desired, **options)
    _require_numbers(actual, some_nan)
