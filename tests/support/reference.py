"""The model in plain NumPy, written from the paper, and what the tests share."""

import jax
import numpy as np

import holojax as hj
from tests.support.compare import assert_close, assert_equal

KEY = jax.random.key(0)
DRAWS = 24


def sample(draws=DRAWS, **fields):
    return hj.Scenario(**fields).sample(KEY, draws)


def host(tree):
    return jax.tree.map(np.asarray, tree)


def rows(problem):
    """hᴴC for the information users and for the harvesting users."""
    p = host(problem)
    c = np.eye(p.feed.shape[-2]) if p.coupling is None else p.coupling
    return p.h_id.astype(complex).conj() @ c, p.h_eh.astype(complex).conj() @ c


def measure(problem, w, psi):
    """Rates, harvested powers and the power that the budget limits."""
    p, w, psi = host((problem, w, psi))
    emitted = psi[..., None] * (p.feed @ w.astype(complex))
    at_id, at_eh = (abs(r @ emitted) ** 2 for r in rows(p))
    own = np.eye(*at_id.shape[-2:])
    sinr = (at_id * own).sum(-1) / ((at_id * (1 - own)).sum(-1) + p.noise)
    spent = emitted if p.power_limit == "radiated" else w
    return np.log2(1 + sinr), p.efficiency * at_eh.sum(-1), (abs(spent) ** 2).sum((-2, -1))


def check(problem, solution, slack=1e-6, some_feasible=True):
    """Every claim that a solution makes is true, of its infeasible draws too."""
    p, s = host((problem, solution))
    rates, harvested, spent = measure(p, s.w, s.psi)
    ok, valid = s.feasible, s.status != hj.Status.INVALID
    assert ok.any() == some_feasible
    assert np.isfinite(s.w).all() and (s.psi >= 0).all() and (s.psi <= 1).all()

    def keeps_limits(slack):
        kept = spent <= p.power * (1 + slack)
        kept &= (harvested >= p.harvest_floor * (1 - slack)).all(-1)
        if p.rate_floor is not None:
            kept &= (rates >= p.rate_floor * (1 - slack)).all(-1)
        if p.feed_limit is not None:
            kept &= ((abs(s.w) ** 2).sum(-1) <= p.feed_limit * (1 + slack)).all(-1)
        return kept

    assert keeps_limits(slack)[ok].all() and not keeps_limits(-slack)[valid & ~ok].any()
    assert_close(s.sum_rate[ok], (p.weights * rates).sum(-1)[ok], 10 * slack, 1e-12)
    assert_close(s.rates[valid], rates[valid], 10 * slack, max(10 * slack, 1e-9))
    assert_close(s.harvested[valid], harvested[valid], 10 * slack)
    assert np.isnan(s.sum_rate[~ok]).all()
    assert_equal(ok, s.status <= hj.Status.FEASIBLE)


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5
