"""The search on problems that it was not made for, against `Slsqp` and exact answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from benchmarks.measures.beside_slsqp import leads
from benchmarks.problems import exact
from benchmarks.problems.families import Family
from holojax.solvers.joint import solver
from holojax.solvers.joint.starts import gradient
from tests.support.compare import assert_close
from tests.support.reference import check, host, sample


@pytest.mark.slow
@pytest.mark.parametrize("seed", [6, 10])
def test_a_random_family_matches_slsqp(seed):
    problem, options = Family.of(seed).sample(8)
    ours, peer = (hj.solve(problem, method, **options) for method in ("joint", hj.Slsqp(starts=6)))
    lead = leads(ours.objective, peer.objective, options["objective"])
    assert lead.mean() > -0.005 and lead.min() > -0.05


def test_a_draw_that_only_the_peer_serves_counts_as_lost():
    ours, peers = np.array([np.nan, 1, 2, 9]), np.array([1, np.nan, 1, 10])
    assert_close(leads(ours, peers, "sum_rate"), [-1, np.nan, 0.05, -0.1], some_nan=True)
    assert_close(leads(ours, peers, "power"), [-1, np.nan, -0.5, 0.05], some_nan=True)


class CommonStream(hj.Objective):
    def terms(self, e):
        heard = (e.signals * e.signals.conj()).real
        private = heard[:, :-1].sum(1) + e.noise
        return jnp.log2(private / (private - jnp.diag(heard))).sum() + jnp.log2(
            1 + heard[:, -1] / private
        )


@pytest.mark.slow
def test_clustered_users_take_up_a_common_stream():
    users = {"id_users": 4, "eh_users": 0, "sector": "20deg", "rician_factor": "20dB"}
    problem = sample(64, **users, feeds=4, leakage=1.0, coupling="none", extra_beams=1, power=1.0)
    found = hj.solve(problem, objective=CommonStream())
    assert found.objective.mean() > 19.9 and (found.status == hj.Status.CONVERGED).all()


@pytest.mark.slow
def test_a_harvester_below_its_sensitivity_is_reached_or_else_not_converged():
    problem = sample(
        32, objective="dc_harvest", harvester="saturating", harvest_floor=0, power=1e-3
    )
    problem = problem.replace(power=np.geomspace(1e-5, 1e-3, 32))
    known = hj.evaluate(problem, hj.solve(problem, objective="harvest")).harvested
    known = np.clip(known - 1e-6, 0, None).sum(1)
    faint = (np.full((6, 4), 1e-5 + 0j), np.full(25, 0.5))
    for found in host((hj.solve(problem), hj.solve(problem, init=faint))):
        assert (found.objective >= 0.98 * known).all() and 4 < (known > 0).sum() < 28
        assert (found.status[found.objective == 0] == hj.Status.FEASIBLE).all()


@pytest.mark.slow
def test_a_stack_that_passes_straight_through_does_what_one_layer_does():
    problem = sample(48, harvest_floor=2e-6)
    stacked = problem.replace(surface=hj.Stack(between=np.stack([np.eye(25)] * 3)))
    found = host(hj.solve(stacked))
    check(problem, found.replace(psi=found.psi.reshape(48, 4, 25).prod(1)))
    assert found.sum_rate.mean() > 0.995 * hj.solve(problem).sum_rate.mean()


def test_the_sweep_over_turns_is_an_exhaustive_search():
    paths, weights = np.random.default_rng(0).normal(size=(6, 2)) @ [1, 1j], np.array([0, 1, 0.7j])
    every = np.stack(np.meshgrid(*[weights] * 6), -1) @ paths
    assert exact.best_gain(paths, weights) == pytest.approx((abs(every) ** 2).max())


@pytest.mark.slow
@pytest.mark.parametrize("response, bits, objective", exact.ONE_RECEIVER[:2])
def test_one_receiver_gets_the_best_levels(response, bits, objective):
    problem, best, _ = exact.one_receiver(response, bits, objective, 96, 16)
    assert_close(hj.solve(problem, bits=bits).objective, best, 1e-3)


@pytest.mark.slow
def test_a_draw_whose_candidates_agree_gets_no_offspring_and_loses_nothing(monkeypatch):
    problem, options = Family.of(16)._replace(hardware="phase", elements=8).sample(24)
    pack, climbs, found = gradient.update_rows, [], []

    def counting(f, rows, active, width):
        jax.debug.callback(lambda count: climbs[-1].append(int(count)), active.sum())
        return pack(f, rows, active, width)

    monkeypatch.setattr(gradient, "update_rows", counting)
    for search in (gradient.Gradient(agreeing=33), gradient.Gradient()):
        climbs.append([])
        monkeypatch.setattr(solver, "_SEARCHES", (search,))
        found.append(np.asarray(hj.solve(problem, **options).objective))
        jax.effects_barrier()
    assert sum(climbs[0]) == 68 * 24 and sum(climbs[1]) < 0.85 * sum(climbs[0])
    assert_close(*found, 1e-2)
