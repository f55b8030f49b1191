"""Draws sharded over explicit mesh axes, inside the user's own `jit`."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import contextlib
import jax, jax.numpy as jnp, numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
import holojax as hj
from holojax.cli.main import compile_quickly

compile_quickly()
jax.config.update("jax_enable_x64", True)
mesh = jax.make_mesh((2,), ("draws",), axis_types=(AxisType.Explicit,))
random = np.random.default_rng(0)
h_id, h_eh, feed = (random.normal(size=(*s, 2)) @ [1, 1j] for s in [(4, 1, 3), (4, 1, 3), (3, 2)])
plain = hj.Problem(h_id=h_id, h_eh=h_eh, feed=feed, power=1.0, noise=1.0, harvest_floor=0.01)
shard = lambda x, *spec: jax.device_put(x, NamedSharding(mesh, P(*spec)))
problem = plain.replace(h_id=shard(h_id, "draws"), h_eh=shard(h_eh, "draws"))
w, psi = np.ones((2, 2)) / 2, np.ones(3)

class Flat(hj.Method):
    def design(self, problem, key):
        return jnp.ones((len(problem.h_id), 2, 2)) / 2, jnp.ones((len(problem.h_id), 3))

rate = lambda p: hj.solve(p).sum_rate
calls = {
    "solve": rate,
    "admm": lambda p: hj.solve(p, "admm").sum_rate,
    "own method": lambda p: hj.solve(p, Flat()).sum_rate,
    "options": lambda p: hj.solve(
        p, objective=lambda e: e.rates.sum(), init=(w, psi), bits=1, key=3
    ).sum_rate,
    "evaluate": lambda p: hj.evaluate(p, w, psi).sum_rate,
    "bound": hj.upper_bound,
    "grad": lambda p: jax.grad(lambda h: rate(p.replace(h_id=h)).sum())(p.h_id),
    "vmap": lambda p: jax.vmap(lambda a, b: rate(p.replace(h_id=a, h_eh=b)))(p.h_id, p.h_eh),
}
for context in (contextlib.nullcontext, lambda: jax.set_mesh(mesh)):
    for name, call in calls.items():
        with context():
            print(name, flush=True)
            out = jax.jit(call).trace(problem).jaxpr.out_avals[0]
        assert out.sharding.spec[0] == "draws", (name, out)

for name in ("solve", "evaluate"):
    found = jax.jit(calls[name])(problem)
    assert found.sharding.spec == P("draws")
    np.testing.assert_allclose(found, calls[name](plain), rtol=1e-6, equal_nan=False)

# The batch comes from a design alone, or the feeds are sharded and the draws are not.
many = shard(np.ones((6, 1, 3)), "draws")
found = jax.jit(lambda psi: hj.evaluate(plain, w, psi).sum_rate)(many)
assert found.shape == (6, 4) and found.sharding.spec == P("draws", None)
assert jax.jit(hj.evaluate)(plain, shard(w, "draws"), psi).sum_rate.is_fully_replicated
"""


@pytest.mark.slow
def test_explicit_axes_inside_jit():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout + done.stderr
