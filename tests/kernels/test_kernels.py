"""The lane algebra, L-BFGS, MINRES and normal numbers against NumPy and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse.linalg
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from holojax.kernels import inverses, lanes, lbfgs
from holojax.kernels.gaussian import normal
from holojax.kernels.lanes import Cx
from holojax.kernels.minres import minres
from holojax.model.waveguide import Waveguide
from holojax.runtime import devices
from tests.support.compare import assert_close

LANES = 3
generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def gaussian(rng, *shape):
    return rng.normal(size=(LANES, *shape, 2)) @ [1, 1j]


def laid(x):
    return jnp.moveaxis(x, 0, -1)


def spectrum(rng, eigenvalues):
    """`[LANES, n, n]`, symmetric, with these eigenvalues."""
    q = np.linalg.qr(rng.normal(size=(LANES, len(eigenvalues), len(eigenvalues))))[0]
    return q * eigenvalues @ q.mT


@given(generators, st.sampled_from([1, 32, 33, 37, 160, 1031]))
def test_sums_of_any_length(rng, n):
    x = rng.normal(size=(n, 2, LANES))
    assert_close(jax.jit(lanes.total)(x), x.sum(0), atol=1e-12)
    assert_close(jax.jit(lanes.grand_total)(x), x.sum((0, 1)), atol=1e-12)


def test_one_lane_through_a_long_feed_matrix():
    rng = np.random.default_rng(0)
    q, w, x = (gaussian(rng, *shape)[0] for shape in ((9000, 3), (3, 2), (9000, 2)))
    feed = Waveguide(Cx.of(q))
    for apply, given_, exact in ((feed.spread, w, q @ w), (feed.collect, x, q.T @ x)):
        found = jax.jit(apply)(Cx.of(given_[..., None])).complex()
        assert_close(found[..., 0], exact, atol=1e-10)


@jax.jit
def algebra(a, b):
    a, b = Cx.of(laid(a)), Cx.of(laid(b))
    real = lanes.as_real(a.H @ a)
    found = (
        (a @ b).complex(),
        inverses.invert(a.H @ a).complex(),
        inverses.whiten(real, b.stack(), 1e-12),
    )
    return lanes.from_lanes((*found, real))


@given(generators, st.sampled_from([1, 2, 5]))
def test_products_inverses_and_cholesky(rng, n):
    a, b = gaussian(rng, n + 2, n), gaussian(rng, n, 3)
    product, inverse, white, real = algebra(a, b)
    assert_close(product, a @ b, atol=1e-12)
    for i in range(LANES):
        assert_close(inverse[i], scipy.linalg.inv(a[i].conj().T @ a[i]), atol=1e-9)
        lower = scipy.linalg.cholesky(real[i], lower=True)
        expected = scipy.linalg.solve_triangular(lower, np.r_[b[i].real, b[i].imag], lower=True)
        assert_close(white[i], expected, atol=1e-9)


@jax.jit
def solved(a, b):
    x, error = minres(lambda v: jnp.einsum("lij,jl->il", a, v), b.T, 1e-12, 200)
    return x.T, error


@given(generators, st.integers(0, 3), st.integers(-100, 100))
def test_minres_on_indefinite_and_singular_systems(rng, nullity, exponent):
    eigenvalues = rng.uniform(0.1, 10, 12) * rng.choice([-1, 1], 12) * (np.arange(12) >= nullity)
    a = spectrum(rng, eigenvalues)
    b = np.einsum("lij,lj->li", a, rng.normal(size=(LANES, 12)))
    x, error = solved(a, b * 10.0**exponent)
    assert (error < 1e-9).all()
    for i in range(LANES):
        expected = scipy.sparse.linalg.minres(a[i], b[i], rtol=1e-13)[0]
        assert_close(x[i] / 10.0**exponent, expected, atol=1e-7)


LOW, HIGH = np.r_[[-np.inf] * 4, [0.0] * 6], np.r_[[np.inf] * 4, [1.0] * 6]


@jax.jit
def descended(a, b):
    def merit(x):
        ax = jnp.einsum("lij,jl->il", a, x)
        return (x * (ax / 2 - b.T) + x**4 / 4).sum(0), ax - b.T + x**3, ()

    x = jnp.full((10, LANES), 0.5)
    box = LOW[:, None], HIGH[:, None]
    return lbfgs.descend(
        merit, x, (), lbfgs.empty_memory(x), lbfgs.Box(*box, np.isfinite(box[1])), 120, 1e-14
    )


@given(generators)
def test_lbfgs_finds_scipys_minimum_in_a_box(rng):
    a, b = spectrum(rng, rng.uniform(0.2, 5, 10)), 2 * rng.normal(size=(LANES, 10))
    end = descended(a, b)
    for i in range(LANES):
        peer = scipy.optimize.minimize(
            lambda x, a, b: (x @ (a @ x / 2 - b) + (x**4).sum() / 4, a @ x - b + x**3),
            np.full(10, 0.5),
            (a[i], b[i]),
            "L-BFGS-B",
            True,
            bounds=np.c_[LOW, HIGH],
            options={"ftol": 1e-15, "gtol": 1e-10},
        )
        assert_close(end.x[:, i], peer.x, atol=1e-6)
        assert end.value[i] <= peer.fun + 1e-12


def test_normal_numbers_are_the_quantiles_of_the_uniform_ones():
    key, shape = jax.random.key(0), (100_000,)
    uniform = jax.random.uniform(key, shape, jnp.float32, np.nextafter(np.float32(-1), 0), 1)
    quantiles = scipy.special.ndtri((np.float64(uniform) + 1) / 2)
    assert_close(normal(key, shape), quantiles, rtol=1e-5)


def test_normal_numbers_are_those_of_jax_0_10_on_every_version():
    drawn = np.asarray(normal(jax.random.key(0), (100_000,)))
    released = {0: 1.6226422, 2: -0.43359444, 22315: 3.7659855, 55629: -3.7434883}
    assert_close(drawn[list(released)], list(released.values()), rtol=3e-7)


@pytest.mark.parametrize("rows, columns, groups", [(24, 25, 2), (4, 50, 3), (48, 25, 1), (2, 7, 1)])
def test_small_and_large_grouped_products_are_numpys(rows, columns, groups):
    rng = np.random.default_rng(0)
    matrices, x, y = (
        rng.normal(size=shape).astype(np.float32)
        for shape in ((groups, rows, columns), (columns, groups * 5), (rows, groups * 5))
    )
    forward, transposed = lanes.grouped_map(jnp.asarray(matrices))
    each = np.repeat(matrices, 5, 0)
    assert_close(forward(x).stack(), np.einsum("lab,bl->al", each, x), atol=1e-4)
    found = transposed(lanes.Cx.unstack(y))
    assert_close(found, np.einsum("lab,al->bl", each, y), atol=1e-4)


@pytest.mark.parametrize("n", [3, 4, 5])
def test_an_accelerators_inverse_is_numpys(n, monkeypatch):
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    a = np.random.default_rng(n).normal(size=(7, n, n + 1, 2)) @ [1, 1j]
    a = a @ a.conj().mT
    found = inverses.invert(lanes.Cx.of(jnp.asarray(np.moveaxis(a, 0, -1)))).complex()
    assert_close(np.moveaxis(found, -1, 0), np.linalg.inv(a), 1e-9)
