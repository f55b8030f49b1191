"""A GPU's blocks keep to its memory, by the figures of `benchmarks.gpu_check`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.kernels import sizes
from holojax.runtime import devices
from holojax.solvers.formulation import footprint
from holojax.solvers.formulation.preparation import Holds, prepare
from holojax.solvers.solve import check_work

MEANT, DRAWS = 1.5e9, 2**16


class Drifting(hj.Response):
    def weight(self, psi, frequency):
        return psi * jnp.exp(1j * frequency * psi)


@pytest.fixture
def t4(monkeypatch):
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    monkeypatch.setattr(sizes, "_USUAL_MEMORY", 8 * MEANT)


def searches(work):
    return sizes.searches(work, 32, is_light=False)


def works(**fields):
    """As `solve` counts before it cuts blocks, and as a solver does while it is traced."""
    h = np.ones((2, 2, 25))
    problem = hj.Problem(
        h_id=h, h_eh=h, feed=np.ones((25, 6)), power=1, noise=1, harvest_floor=0, **fields
    )
    traced = jax.eval_shape(
        lambda p: prepare(p, None, None, None, None, Holds()), problem
    ).scaled.work
    return check_work(problem, (2,))._replace(draws=DRAWS), traced._replace(draws=DRAWS)


@pytest.mark.parametrize(
    "fields, draw_bytes, search_bytes",
    [
        ({"response": Drifting()}, 0, 476e3),
        ({"response": Drifting(), "relative_frequency": np.ones(2)}, 857e3, 1200e3),
        ({"coupling": np.ones((2, 25, 25)), "id_error": 0.1}, 100e3, 0),
        ({"power_limit": "both"}, 0, 174e3),
    ],
    ids=["own response", "with frequencies", "own couplings", "both limits"],
)
def test_a_block_and_its_searches_fit_without_being_tiny(
    t4, fields, draw_bytes, search_bytes, monkeypatch
):
    monkeypatch.setattr(sizes, "_BUSY_WEIGHTS", 2**40)  # so that only the memory limits them
    before, traced = works(**fields)
    assert before == traced
    held = sizes.block(before) * draw_bytes, searches(traced) * search_bytes
    assert MEANT / 4 < max(held) <= MEANT


def test_the_bound_counts_its_samples_of_a_response_at_each_frequency(t4):
    work = footprint.of_bound(sizes.Work(DRAWS, 25, 4, 6), has_frequency=True)
    assert MEANT / 4 < sizes.lanes(work) // 2 * 318e3 <= MEANT


def test_a_cpus_sizes_ignore_what_else_a_draw_holds():
    for work in works(response=Drifting(), relative_frequency=np.ones(2)):
        assert work.more_per_draw and work.more_per_candidate
        assert (sizes.block(work), sizes.lanes(work), searches(work)) == (256, 32, 2)
        assert sizes.draws_per_race(work, 16) == 128


def test_more_starts_take_no_more_room_and_turns_are_even(t4):
    work = sizes.Work(10_240, 25, 4, 6)
    assert sizes.block(work) == 16_384
    assert [sizes.draws_per_race(work, n) for n in (1, 2, 8)] == [10_240, 5120, 2048]
    assert searches(work) == 2048
