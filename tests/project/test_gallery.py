"""Each script of the gallery, rechecked in plain NumPy from its formulas in the manual."""

import importlib

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close
from tests.support.paths import ROOT
from tests.support.reference import host

NAMES = sorted(path.stem for path in ROOT.glob("gallery/*.py"))
DRAWS, SLACK = 4, 2e-6


def weights(p, s):
    return np.exp(2j * np.pi * s.psi) if p.response == "phase" else s.psi


def sent(p, s):
    """C Ψ Q W of one draw, or on a stack C T W."""
    if p.feed is None:
        return s.w
    q = weights(p, s).reshape(-1, p.feed.shape[-2], 1)
    x = q[0] * (p.feed @ s.w)
    for i in range(1, len(q)):
        x = q[i] * (p.surface.between[i - 1] @ x)
    return x if p.coupling is None else p.coupling @ x


def rates(y, noise):
    heard = abs(y) ** 2
    return np.log2(1 + np.diag(heard) / (heard.sum(1) - np.diag(heard) + noise))


def sum_rate(p, s, h=None, x=None):
    return rates(
        (p.h_id if h is None else h).conj() @ (sent(p, s) if x is None else x), p.noise
    ).sum()


def rate_splitting(p, s):
    y, share = p.h_id.conj() @ sent(p, s), s.variables["share"]
    common = np.log2(1 + abs(y[:, 3]) ** 2 / ((abs(y[:, :3]) ** 2).sum(1) + p.noise))
    assert share.min() >= 0 and share.sum() <= common.min() + 10 * SLACK
    return (rates(y[:, :3], p.noise) + share).min()


def noma(p, s):
    heard, rate = abs(p.h_id.conj() @ sent(p, s)) ** 2, s.variables["rate"]
    for k in range(3):
        decoded = np.log2(1 + heard[k:, k] / (heard[k:, k + 1 :].sum(1) + p.noise))
        assert 0.5 <= rate[k] <= decoded.min() + 10 * SLACK
    return rate @ [3, 2, 1]


def several_antennas(p, s):
    def log_det(y):
        return np.linalg.slogdet(np.eye(2) + y @ y.conj().T / 1e-11)[1] / np.log(2)

    y = p.h_probe.conj() @ sent(p, s)
    return log_det(y[:2]) - log_det(y[:2, 2:]) + log_det(y[2:]) - log_det(y[2:, :2])


def time_switching(p, s):
    y, share = p.h_id.conj() @ sent(p, s), s.variables["share"]
    assert ((1 - share) * abs(y[:, 2]) ** 2 >= 2e-7 * (1 - SLACK)).all()
    assert max(np.linalg.norm(s.w[:, :2]), np.linalg.norm(s.w[:, 2])) ** 2 <= 0.01 * (1 + SLACK)
    return share * rates(y[:, :2], p.noise).sum()


def multisine(p, s):
    """From the waveform itself, on a low carrier."""
    tones, time = (p.h_eh.conj() @ sent(p, s))[:, 0, 0] / 8**0.5, np.arange(512) / 512
    wave = 2**0.5 * (np.exp(2j * np.pi * np.outer(time, 40 + np.arange(8))) @ tones).real
    return 0.17 * (wave**2).mean() + 957 * (wave**4).mean()


def reflecting(p, s):
    return sum_rate(p, s, x=np.vstack([s.w, weights(p, s)[:, None] * p.feed[4:] @ s.w]))


def active(p, s):
    g, r, gain = p.link.incident.array, p.link.onward.array, s.variables["gain"]
    out = (gain * np.exp(-1j * s.variables["phase"]))[:, None] * (g @ s.w)
    assert np.linalg.norm(out) ** 2 + 1e-3 * gain @ gain <= 0.5 * (1 + SLACK)
    return rates(p.h_id.conj() @ s.w + r.conj() @ out, p.noise + 1e-3 * abs(r) ** 2 @ gain**2).sum()


def transmitting_and_reflecting(p, s):
    split, phase = s.variables["split"], s.variables["phase"]
    sides = [
        np.diag(f(split) * np.exp(1j * x)) for f, x in zip((np.cos, np.sin), phase, strict=True)
    ]
    via = [
        r @ side @ p.link.incident.array for r, side in zip(p.link.onward.array, sides, strict=True)
    ]
    return sum_rate(p, s, p.h_id + np.array(via))


def beyond_diagonal(p, s):
    theta, q = np.zeros((16, 16), complex), weights(p, s)
    for i, angle in zip(range(0, 16, 2), s.variables["angle"], strict=True):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        theta[i : i + 2, i : i + 2] = turn @ np.diag(q[i : i + 2]) @ turn.T
    assert_close(theta @ theta.conj(), np.eye(16), atol=1e-12)
    return sum_rate(p, s, x=theta @ p.feed @ s.w)


def stack(p, s):
    assert np.array_equal(s.w, np.diag(np.diag(s.w)))
    return sum_rate(p, s)


def two_stacks(p, s):
    last, first = (np.diag(np.exp(1j * x)) for x in s.variables["phase"])
    y = (p.h_probe @ last @ p.link.between @ first @ p.link.air.array).conj() @ sent(p, s)
    left = np.linalg.lstsq(y.reshape(4, 1), p.objective.target.array.ravel())[1][0]
    assert left < 1e-12
    return 1 - left


def movable_antennas(p, s):
    x, paths = s.variables["x"], zip(p.link.gains.array, p.link.sines.array, strict=True)
    assert np.diff(x).min() >= 0.5 - SLACK and x[0] >= 0 and x[-1] <= 4
    return sum_rate(p, s, np.array([g @ np.exp(2j * np.pi * np.outer(u, x)) for g, u in paths]))


def pinching_antennas(p, s):
    x = s.variables["x"]
    pinches, users = np.c_[x, [-2, 2], [3, 3]], np.c_[p.link.users.array, [0, 0]]
    d = np.linalg.norm(users[:, None] - pinches, axis=2)
    return sum_rate(p, s, 0.0107 / (4 * np.pi * d) * np.exp(2j * np.pi * (d + 1.4 * x) / 0.0107))


def several_transmitters(p, s):
    assert not s.w[:3, 2:].any() and not s.w[3:, :2].any()
    assert np.linalg.norm(s.w[:3]) ** 2 <= 1 + SLACK and np.linalg.norm(s.w[3:]) ** 2 <= 0.5 + SLACK
    return sum_rate(p, s)


def near_field_sensing(p, s):
    """From the Fisher matrix of all four real unknowns."""
    x, (a, *slopes) = sent(p, s), p.h_probe
    assert rates(p.h_id.conj() @ x, p.noise)[0] >= 3 * (1 - SLACK)
    echo = np.outer(a, a.conj()) @ x
    moves = [(np.outer(d, a.conj()) + np.outer(a, d.conj())) @ x for d in slopes] + [
        echo,
        1j * echo,
    ]
    fisher = 1e6 * np.array([[np.vdot(u, v).real for v in moves] for u in moves])
    return np.trace(np.linalg.inv(fisher)[:2, :2])


def pilots(p, s):
    x = sent(p, s)
    heard = abs(p.h_id.conj() @ x) ** 2 + np.outer(p.id_error, (abs(x) ** 2).sum(0))
    return rates(np.sqrt(heard), p.noise).sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_an_entry_holds_in_numpy_and_matches_slsqp(name):
    script = importlib.import_module(f"gallery.{name}")
    problem, options = script.pose(DRAWS), getattr(script, "OPTIONS", {})
    found = hj.solve(problem, **options)
    assert (found.status == hj.Status.CONVERGED).sum() >= DRAWS - 1
    for i in range(DRAWS):
        p, s = host((problem.select(i), found.select(i)))
        assert (abs(s.w) ** 2).sum((-2, -1)).mean() <= p.power * (1 + SLACK)
        assert_close(s.objective, globals()[name](p, s), 1e-7)
    ratios = found.objective / hj.solve(problem, hj.Slsqp(starts=3), **options).objective
    assert np.mean(1 / ratios if getattr(problem.objective, "minimise", False) else ratios) > 0.995


@pytest.mark.examples
@pytest.mark.parametrize("name", NAMES)
def test_an_entry_draws_its_picture(name):
    script = importlib.import_module(f"gallery.{name}")
    with jax.numpy_rank_promotion("allow"):
        script.show(script.pose(DRAWS))
    ax = plt.gcf().axes[0]
    plt.close("all")
    assert ax.has_data() and ax.get_xlabel() and np.isfinite(ax.dataLim.extents).all()


def test_the_manual_shows_every_entry():
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert [
        n for n in NAMES if f"(../gallery/{n}.py)" not in page or f"/{n}.png)" not in page
    ] == []
