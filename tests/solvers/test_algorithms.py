"""The paper's building blocks against Clarabel, on subproblems written out as in the paper."""

import cvxpy as cp
import jax
import numpy as np
import pytest

import holojax as hj
from holojax import algorithms
from tests.support.compare import assert_close
from tests.support.reference import host, measure, rows, sample


@pytest.mark.parametrize("kind", [[1, 0], [1, 1j]], ids=["real", "complex"])
@pytest.mark.parametrize("rank", [0, 2, 5])
@pytest.mark.parametrize("active", [False, True])
def test_lemma1(kind, rank, active):
    rng = np.random.default_rng(rank)
    f, g = (rng.normal(size=(n, 5, 2)) @ kind for n in (7, 5))
    g[rank:] = 0
    b, c = (rng.normal(size=(5, 2)) @ kind for _ in range(2))
    b *= 10
    free = np.linalg.solve(f.conj().T @ f, b)
    there = np.linalg.norm(g @ free) ** 2 - 2 * np.vdot(c, free).real
    bound = there + 1 if not active else min(there - 1, 0.01)
    if active and rank == 5:
        c, bound = 0 * c, 1e-2 * np.linalg.norm(g @ free) ** 2
    x, mu = host(algorithms.lemma1(f.conj().T @ f, b, g.conj().T @ g, c, bound))

    v = cp.Variable(5, complex=np.iscomplexobj(b))
    real = cp.real if np.iscomplexobj(b) else lambda e: e
    cost = cp.sum_squares(f @ v) - 2 * real(b.conj() @ v)
    limit = cp.sum_squares(g @ v) - 2 * real(c.conj() @ v) <= bound
    best = cp.Problem(cp.Minimize(cost), [limit]).solve(solver=cp.CLARABEL)
    assert (mu > 0) == active and x.dtype == b.dtype
    assert np.linalg.norm(f @ x) ** 2 - 2 * np.vdot(b, x).real == pytest.approx(best, rel=1e-6)


def test_lemma1_maps_over_extreme_scales_and_marks_the_impossible():
    radii = np.array([1e-12, 1e-3, 0.5, 1e3, -1])
    b = np.array([3.0, 4.0])
    on_ball = jax.vmap(lambda r: algorithms.lemma1(np.eye(2), b, np.eye(2), 0 * b, r * abs(r))[0])
    x = jax.jit(on_ball)(radii)
    assert_close(x[:4], np.minimum(radii[:4, None], 5) * b / 5, 1e-9)
    assert np.isnan(x[4]).all()


def test_wmmse_and_minorants_are_tight_lower_bounds():
    problem = sample(None, weights=[0.5, 2], efficiency=[0.3, 0.8])
    rng = np.random.default_rng(0)
    (w, other_w), (psi, other_psi) = (
        0.02 * rng.normal(size=(2, 6, 4, 2)) @ [1, 1j],
        rng.random((2, 25)),
    )
    receivers = algorithms.wmmse_update(problem, w, psi)

    def nats(w, psi):
        return np.log(2) * measure(problem, w, psi)[0] @ [0.5, 2]

    assert algorithms.wmmse_objective(problem, w, psi, receivers) == pytest.approx(nats(w, psi))
    assert algorithms.wmmse_objective(problem, other_w, other_psi, receivers) < nats(
        other_w, other_psi
    )
    in_w, in_psi, level = host(algorithms.harvest_minorants(problem, w, psi))
    assert_close(level, measure(problem, w, psi)[1], 1e-10)
    assert_close((in_w.conj() * w).real.sum((1, 2)), level, 1e-10)
    assert_close(in_psi @ psi, level, 1e-10)
    assert (
        2 * (in_w.conj() * other_w).real.sum((1, 2)) - level < measure(problem, other_w, psi)[1]
    ).all()
    assert (2 * in_psi @ other_psi - level < measure(problem, w, other_psi)[1]).all()


def clarabel(problem, w0, psi0, digital):
    """The optimal Σ υ R̃ of (P3) or (P10), and whether a floor is active."""
    p = host(problem)
    at_id, at_eh = rows(p)
    at_id, at_eh = (
        at_id * np.sqrt(p.power / p.noise),
        at_eh * np.sqrt(p.power * p.efficiency / p.harvest_floor),
    )
    w0 = w0 / np.sqrt(p.power)
    y0, e0 = ((r * psi0) @ p.feed @ w0 for r in (at_id, at_eh))
    everything = 1 + (abs(y0) ** 2).sum(1)
    beta, omega = y0.diagonal() / everything, everything / (everything - abs(y0.diagonal()) ** 2)
    if digital:
        w = cp.Variable(w0.shape, complex=True)
        emitted, limits = (psi0[:, None] * p.feed) @ w, []
    else:
        psi, w = cp.Variable(len(psi0)), w0
        emitted, limits = cp.diag(psi) @ (p.feed @ w0), [psi >= 0, psi <= 1]
    if digital or p.power_limit == "radiated":
        limits.append(cp.norm(emitted if p.power_limit == "radiated" else w, "fro") <= 1)
    floors = (
        2 * cp.sum(cp.real(cp.multiply(e0.conj(), at_eh @ emitted)), axis=1) - (abs(e0) ** 2).sum(1)
        >= 1
    )
    level = np.sqrt(p.weights * omega)[:, None]
    error = cp.sum_squares((level * beta.conj()[:, None] * at_id) @ emitted - level * np.eye(2, 4))
    least = cp.Problem(cp.Minimize(error), [floors, *limits]).solve(solver=cp.CLARABEL)
    return p.weights @ (
        np.log(omega) + 1 - omega * abs(beta) ** 2
    ) - least, floors.dual_value.max() > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("digital", [True, False], ids=["algorithm1", "algorithm2"])
@pytest.mark.parametrize("limit, floor", [("feed", 1e-9), ("feed", 5e-6), ("radiated", 1e-7)])
def test_admm_solves_its_subproblem(digital, limit, floor):
    problems = sample(6, power_limit=limit, harvest_floor=floor, weights=[0.5, 2], efficiency=0.8)
    start = host(algorithms.feasible_start(problems))
    run = algorithms.algorithm1 if digital else algorithms.algorithm2
    found = host(
        jax.vmap(lambda i, w, psi: run(problems.select(i), w, psi))(
            np.arange(6), start.w, start.psi
        )
    )
    assert start.feasible.all()
    active = []
    for i in range(6):
        problem, w, psi = problems.select(i), start.w[i], start.psi[i]
        best, binding = clarabel(problem, w, psi, digital)
        active.append(binding)
        design = (found.x[i], psi) if digital else (w, found.x[i])
        value = algorithms.wmmse_objective(
            problem, *design, algorithms.wmmse_update(problem, w, psi)
        )
        assert found.objective[i] == pytest.approx(best, abs=1e-6)
        assert value == pytest.approx(best, abs=1e-6)
        assert hj.evaluate(problem, *design).feasible
    assert any(active) == (floor > 1e-9)


def test_trace_ends_where_the_residuals_do():
    problem = sample(None)
    start = algorithms.feasible_start(problem)
    found = host(
        algorithms.algorithm1(problem, start.w, start.psi, rho=0.8, tolerance=1e-6, trace=True)
    )
    worst = np.maximum(found.trace["primal_residual"], found.trace["dual_residual"])
    assert found.converged and np.isnan(worst[found.steps :]).all()
    assert worst[found.steps - 1] <= 1e-6 < worst[: found.steps - 1].min()
    assert found.trace["objective"][found.steps - 1] == found.objective


def test_algorithm2_holds_nothing_quadratic_in_n():
    def memory(side):
        problem = sample(None, elements=(side, side), coupling="none")
        run = jax.jit(lambda p: algorithms.algorithm2(p, np.ones((6, 4)), np.ones(side**2)).x)
        return run.lower(problem).compile().memory_analysis().temp_size_in_bytes

    assert memory(40) < 5 * memory(20)
