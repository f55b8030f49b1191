"""Schemes, sweeps, files and plots with states. The tests share a few small programs."""

import jax
import numpy as np
import pytest
import scipy.io
from matplotlib.figure import Figure

import holojax as hj
from holojax.cli.main import main
from holojax.studies import schemes, statistical
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import KEY, host, rows

S, DRAWS = 4, 8
NARROW = hj.Scenario(elements=(3, 3), feeds=2, eh_users=1, harvest_floor="10nW")
WIDE = NARROW.replace(subcarriers=S, bandwidth="3GHz", delay_spread="0.1ns")
FLAGS = ["--elements", "3x3", "--feeds", "2", "--harvest-floor", "10nW"]


def judged(problem, w, psi):
    """The sum-rate, the harvest and the fed power, as means over the states."""
    p, w = host(problem), np.asarray(w)
    emitted = np.asarray(psi)[:, None, :, None] * (p.feed @ w)
    at_id, at_eh = (abs(r @ emitted) ** 2 for r in rows(p))
    signal = np.einsum("dskk->dsk", at_id[..., :2])
    rates = np.log2(1 + signal / (at_id.sum(-1) - signal + p.noise))
    return rates.sum(-1).mean(1), at_eh.sum(-1).mean(1), (abs(w) ** 2).sum((2, 3)).mean(1)


class Plain(hj.Method):
    """Equal beams at full power, whatever the channels."""

    def design(self, problem, key, fixed_psi=None):
        *batch, _, elements = problem.h_id.shape
        feeds = problem.feed.shape[-1]
        psi = np.ones((batch[0], elements)) if fixed_psi is None else fixed_psi
        return np.full((*batch, feeds, 3), (0.01 / (3 * feeds)) ** 0.5), psi


@pytest.fixture(scope="module")
def best():
    return hj.simulate(WIDE, DRAWS).solution


@pytest.mark.slow
def test_a_wideband_study_is_judged_over_the_band(best):
    rate, harvest, power = judged(WIDE.sample(KEY, DRAWS), best.w, best.psi)
    assert best.feasible.all() and best.w.shape == (DRAWS, S, 2, 3) and "S = 4" in repr(best)
    assert_close(best.sum_rate, rate, 1e-9)
    assert (harvest >= 1e-8 * (1 - 1e-6)).all() and (power <= 0.01 * (1 + 1e-6)).all()


@pytest.mark.slow
def test_the_optimum_is_differentiable_in_the_band(best):
    def rates(scales):
        s = WIDE.replace(bandwidth=3e9 * scales[0], delay_spread=1e-10 * scales[1])
        return hj.solve(s.sample(KEY, DRAWS)).sum_rate

    assert best.gradient_ok.all()
    slopes = jax.grad(lambda scales: rates(scales).sum())(np.ones(2))
    central = [(rates(1 + step) - rates(1 - step)).sum() / 2e-4 for step in 1e-4 * np.eye(2)]
    assert min(map(abs, central)) > 1e-4
    assert_close(slopes, central, 1e-3)


@pytest.mark.slow
def test_the_statistical_scheme_holds_psi_and_meets_a_fresh_fading(best):
    trial = hj.simulate(WIDE, DRAWS, scheme="statistical")
    truth, found = WIDE.sample(KEY, DRAWS), trial.solution
    rate, harvest, _ = judged(truth, found.w, found.psi)
    assert found.feasible.all() and (harvest >= 1e-8 * (1 - 1e-6)).all()
    assert_close(trial.true_sum_rate, rate, 1e-9)
    others = statistical.fadings(WIDE, truth, KEY, 0)
    assert others.batch_shape == (DRAWS, statistical.FADINGS)
    assert_equal(others.relative_frequency, truth.relative_frequency.repeat(8))
    assert_equal(others.feed, truth.feed.repeat(8, 0))
    blind = hj.solve(truth, fixed_psi=np.ones((DRAWS, 9)))
    assert np.nanmean(blind.sum_rate) < rate.mean() < best.sum_rate.mean()


@pytest.mark.slow
def test_holograms_are_made_at_the_middle_of_the_band():
    trial = hj.simulate(WIDE, DRAWS, scheme="hdma")
    truth = WIDE.sample(KEY, DRAWS)
    middle = np.concatenate(rows(truth), -2).conj()[:, S // 2]
    assert_close(trial.solution.psi, hj.holographic_pattern(middle, truth.feed[2]))
    array = schemes.transmitter(WIDE, "conventional").sample(KEY, DRAWS)
    assert array.feed.shape == (4, 4) and array.batch_shape == (DRAWS, S)
    assert_equal(schemes.held_amplitudes(array, "conventional"), np.ones((8, 4)))


def test_stored_designs_hold_the_states(best, tmp_path):
    best.save(tmp_path / "a.nc")
    best.save(tmp_path / "a.mat")
    with hj.open_results(tmp_path / "a.nc") as data:
        assert data.w_real.dims == ("draw", "state", "feed", "beam")
        assert_equal(data.w_real + 1j * data.w_imag, best.w)
    assert_equal(scipy.io.loadmat(tmp_path / "a.mat")["w"], best.w)
    assert best.select(0).to_xarray().w_real.shape == (1, S, 2, 3)
    assert_equal(best.to_dataframe().sum_rate, best.sum_rate)


@pytest.mark.slow
def test_a_sweep_over_subcarriers_pads_the_states_and_grows(tmp_path):
    options = {"draws": DRAWS, "methods": [Plain()], "designs": True}
    with pytest.raises(ValueError, match="bandwidth changes nothing"):
        hj.sweep(tmp_path, NARROW, {"bandwidth": [0, 1e9]}, **options)
    with (
        pytest.warns(UserWarning, match="only with several subcarriers"),
        hj.sweep(tmp_path, WIDE, {"subcarriers": [1]}, **options) as data,
    ):
        assert "state" not in data.dims
    with hj.sweep(tmp_path, WIDE, {"subcarriers": [1, S]}, **options) as data:
        whole = data.load()
    assert whole.w_real.dims[-4:] == ("draw", "state", "feed", "beam")
    stored = np.isfinite(whole.w_real).all(["scheme", "method", "draw", "feed", "beam"])
    assert_equal(stored, [[1, 0, 0, 0], [1, 1, 1, 1]])
    wide = whole.sel(subcarriers=S).squeeze(["scheme", "method"])
    rate = judged(WIDE.sample(KEY, DRAWS), wide.w_real, wide.psi)[0]
    assert_close(wide.rates.sum("id_user"), rate, 1e-9)
    (tmp_path / "results.nc").unlink()
    assert_equal(hj.open_results(tmp_path).w_real, whole.w_real, some_nan=True)


def test_the_pattern_is_that_of_the_chosen_subcarrier(best):
    one, ax = best.select(0), Figure().subplots()
    line = hj.plot.beam_pattern(one, WIDE, state=3, ax=ax).lines[0]
    ahead = WIDE.replace(id_positions=[[35 * 0.75**0.5, 17.5]] * 2, rician_factor=np.inf)
    direct = ahead.replace(path_gain=1, id_exponent=0).sample(KEY)
    beam = int(line.get_label()[-1]) - 1
    heard = rows(direct)[0][3, 0] * one.psi @ direct.feed[3] @ one.w[3, :, beam]
    assert_close(np.interp(30, *line.get_data()), hj.to_dbm(abs(heard) ** 2), 1e-6)
    image = hj.plot.amplitudes(one, WIDE, ax=Figure().subplots()).images[0]
    assert_equal(image.get_array().ravel(), one.psi)
    with pytest.raises(ValueError, match="4 states, but subcarriers is 3"):
        hj.plot.beam_pattern(one, WIDE.replace(subcarriers=3), ax=ax)


def test_the_commands_take_subcarriers(best, tmp_path, capsys):
    truth, band = WIDE.sample(KEY, DRAWS), ["--bandwidth", "3GHz", *FLAGS]
    np.savez(tmp_path / "h.npz", h_id=truth.h_id, h_eh=truth.h_eh)
    run = ["run", "--subcarriers", "4", "--delay-spread", "0.1ns", "--eh-users", "1", "--draws=8"]
    for command in (run, ["solve", str(tmp_path / "h.npz"), "--shared-psi"]):
        out = tmp_path / f"{command[0]}.nc"
        assert not main([*command, *band, "--out", str(out)])
        assert "S = 4 subcarriers" in capsys.readouterr().out
        with hj.open_results(out) as data:
            assert data.sizes["state"] == S
            assert_close(data.sum_rate.squeeze(), best.sum_rate, 1e-6)
