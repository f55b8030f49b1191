"""Subcarriers in a scenario and in users' files. Nothing here compiles a solver."""

import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from holojax.cli import options
from holojax.io.readers import fields
from holojax.io.readers.study_file import read_study
from holojax.physics.scenario import other_fadings
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import KEY

LIGHT, S = 299_792_458.0, 4
NARROW = hj.Scenario(elements=(2, 3), feeds=2, coupling="none")
WIDE = NARROW.replace(subcarriers=S, bandwidth="6GHz")
FREQUENCIES = 1 + 6e9 * np.array([-3, -1, 1, 3]) / 8 / (LIGHT / 0.01)
ELEMENTS = 0.0025 * np.array([(y, z) for z in (-0.5, 0.5) for y in (-1, 0, 1)])
WAVENUMBERS = 2 * np.pi / 0.01 * FREQUENCIES[:, None, None]


def test_the_carrier_keeps_its_draw():
    narrow, flat = NARROW.sample(KEY, 5), WIDE.replace(bandwidth=0).sample(KEY, 5)
    assert not narrow.shared_psi and narrow.relative_frequency is None
    assert flat.shared_psi and flat.batch_shape == (5, S) and WIDE.sample(KEY).batch_shape == (S,)
    for name in ("h_id", "h_eh"):
        copies = np.stack([getattr(narrow, name)] * S, 1)
        assert_close(getattr(flat, name), copies, 1e-12)
    assert_close(flat.feed, np.stack([narrow.feed] * S), 1e-12)
    odd = WIDE.replace(subcarriers=3, correlated=True).sample(KEY, 2, first=3)
    centre = NARROW.replace(correlated=True).sample(KEY, 5).h_id[3:]
    assert_close(odd.h_id[:, 1], centre, 1e-10)


@pytest.mark.parametrize("near_field", [False, True])
def test_the_direct_path_follows_the_frequency(near_field):
    spots = np.array([[0.3, 0.2], [0.5, -0.4]])
    s = WIDE.replace(rician_factor=np.inf, id_positions=spots, near_field=near_field)
    problem = s.replace(user_height=4.4, id_exponent=0, path_gain=1).sample(KEY)
    users = np.c_[spots, [-0.1, -0.1]][:, None]
    centre = np.linalg.norm(users, axis=-1)
    own = np.linalg.norm(users - np.c_[np.zeros(6), ELEMENTS], axis=-1)
    extra = own - centre if near_field else -(users[..., 1:] * ELEMENTS).sum(-1) / centre
    heard = np.exp(-1j * WAVENUMBERS * extra) * (centre / own if near_field else 1)
    assert_close(problem.h_id.conj(), heard, 1e-9)
    assert_close(problem.relative_frequency, FREQUENCIES, 1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("waveguide", ["plate", "strips"])
def test_the_waveguide_follows_the_frequency(waveguide):
    placed = {"feed_positions": [[-0.3, -1], [0.4, -1]]} if waveguide == "plate" else {}
    s = WIDE.replace(waveguide=waveguide, attenuation=0.2, **placed)
    gaps = ELEMENTS[:, None] - 0.01 * np.asarray(s.feed_layout())
    wired = 1 if placed else np.repeat(np.eye(2), 3, 0)
    q = wired * np.exp(-(20 + 1j * 3**0.5 * WAVENUMBERS) * np.linalg.norm(gaps, axis=-1))
    assert_close(s.sample(KEY).feed, q, 1e-10)
    scaled = q * 0.8**0.5 / np.linalg.norm(q, 2, (1, 2), keepdims=True)
    assert_close(s.replace(leakage=0.8).sample(KEY).feed, scaled, 1e-8)


def test_the_scattered_part_has_an_exponential_delay_profile():
    s = WIDE.replace(bandwidth="20MHz", rician_factor=0, path_gain=1, id_exponent=0)
    h = np.asarray(s.sample(KEY, 4000).h_id)
    found = np.einsum("dakn,dbkn->ab", h, h.conj()) / h[:, 0].size
    apart = 5e6 * (np.arange(S) - np.arange(S)[:, None])
    assert_close(found, 1 / (1 + 2j * np.pi * apart * 30e-9), atol=0.02)
    assert_close((abs(h) ** 4).mean((0, 2, 3)), 2, atol=0.1)
    assert abs((h[..., 0] * h[..., 1].conj()).mean()) < 0.02


def test_each_subcarrier_has_its_own_estimation_error():
    s = WIDE.replace(channel_error=0.1, path_gain=1, id_exponent=0)
    error = np.asarray(s.estimate(KEY, 2000).h_id - s.sample(KEY, 2000).h_id)
    found = np.einsum("dakn,dbkn->ab", error, error.conj()) / error[:, 0].size
    assert_close(found, 0.1 * np.eye(S), atol=0.003)
    robust = s.replace(outage=0.05).estimate(KEY, 3)
    assert robust.batch_shape == (3, S)
    assert_close(robust.id_error, np.full((3, 1, 2), 0.1 / 1.1))


def test_other_fadings_keep_the_positions_and_nothing_else():
    picks = np.array([0, 3, 3])
    direct = WIDE.replace(rician_factor=np.inf)
    h, _ = other_fadings(direct, KEY, 4, 2, picks)
    assert_close(h, direct.sample(KEY, 6).h_id[2:, picks], 1e-10)
    flat = WIDE.replace(rician_factor=0, path_gain=1, id_exponent=0, bandwidth=0)
    h = np.concatenate([other_fadings(flat, KEY, 999, 0, picks)[0], flat.sample(KEY, 999).h_id], 1)
    found = np.einsum("dakn,dbkn->ab", h[:, :4], h[:, :4].conj()) / h[:, 0].size
    assert_close(found, np.eye(4), atol=0.04)


def test_a_model_of_ones_own_follows_the_band_or_is_refused():
    class Halved(hj.Scenario):
        def channels(self, key, positions):
            return super().channels(key, positions) / 2

    class Flat(hj.Scenario):
        def channels(self, key, positions):
            return jnp.ones((4, 6))

    class Table(hj.Scenario):
        def sample(self, key, draws=None, *, first=0):
            return NARROW.sample(key, draws, first=first)

    assert_close(2 * Halved(**vars(WIDE)).sample(0).h_id, WIDE.sample(0).h_id, 1e-12)
    with pytest.raises(ValueError, match=r"\[S, K\+G, N\].*relative_frequencies"):
        Flat(**vars(WIDE)).sample(0)
    with pytest.raises(ValueError, match="subcarriers is 4, but Table"):
        hj.simulate(Table(**vars(WIDE)), 4)
    with pytest.raises(ValueError, match=r"statistical.*replace channels"):
        hj.simulate(Table(**vars(NARROW)), 4, scheme="statistical")


def test_the_band_as_text(tmp_path):
    assert options.mend(["--delay-spread", "50", "ns"]) == ["--delay-spread", "50ns"]
    s = hj.Scenario(subcarriers="8", bandwidth="100 MHz", delay_spread="0.05 µs")
    assert (s.subcarriers, s.bandwidth, s.delay_spread) == (8, 1e8, 5e-8)
    steps = [fields.read_field("bandwidth", x) for x in fields.expand("bandwidth", "0..2GHz:1")]
    assert steps == [0, 1e9, 2e9]
    (tmp_path / "study.toml").write_text('[scenario]\nsubcarriers = 4\ndelay_spread = "10ns"')
    assert read_study(tmp_path / "study.toml")["scenario"]["delay_spread"] == 1e-8
    assert hj.Scenario(frequency="100MHz").subcarriers == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: WIDE.replace(bandwidth="60GHz"), "bandwidth.*0 Hz.*twice the carrier"),
        (lambda: WIDE.replace(bandwidth="400"), "bandwidth.*needs a unit"),
        (lambda: WIDE.replace(delay_spread=-1e-9), "delay_spread"),
        (lambda: WIDE.replace(subcarriers=0), "subcarriers"),
        (lambda: WIDE.replace(subcarriers=10**10), "fewer subcarriers"),
        (lambda: WIDE.replace(subcarriers=1024).sample(0, 10**6), "fewer subcarriers"),
        (lambda: hj.simulate(WIDE.replace(subcarriers=1024), 10**9), "fewer draws"),
        (lambda: hj.simulate(WIDE, 4, "admm"), "subcarriers; use Joint"),
        (lambda: hj.algorithms.feasible_start(WIDE.sample(0)), "shared_psi"),
        (lambda: hj.algorithms.algorithm1(WIDE.sample(0), np.ones((2, 4)), np.ones(6)), "Joint"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


H = np.random.default_rng(0).normal(size=(3, S, 4, 6, 2)) @ [1, 1j]
"""`[draw, subcarrier, user, element]`."""
READ = {"elements": "2x3", "feeds": 2, "coupling": "none", "on_note": len}
USERS = {"decode": "0,1", "harvest": "2,3", "order": "rows", "convention": "hx"}


@pytest.mark.parametrize(
    ("array", "layout", "as_draws", "first"),
    [
        (H.transpose(2, 3, 0, 1)[:, None, None], {"preset": "sionna-cfr"}, H, -2),
        (H.transpose(3, 2, 0, 1)[None, :, :, None], {"preset": "sionna-cfr-uplink"}, H, -2),
        (H.transpose(2, 3, 1, 0), {"preset": "quadriga-fr"}, H.swapaxes(0, 1), 0),
        (H.transpose(2, 3, 1, 0)[:, None] / 2, {"preset": "deepmimo"}, H.swapaxes(0, 1), 0),
        (
            H.transpose(3, 1, 2, 0),
            {"axes": "element,subcarriers,user,draw"},
            H.swapaxes(0, 1),
            -1.5,
        ),
    ],
)
def test_a_files_subcarriers_are_states_on_request(array, layout, as_draws, first, tmp_path):
    np.save(path := tmp_path / "h.npy", array)
    wide = hj.read_channels(path, shared_psi=True, bandwidth="6GHz", **READ, **USERS, **layout)
    assert wide.shared_psi
    assert_equal(np.concatenate([wide.h_id, wide.h_eh], 2), H.conj())
    frequencies = 1 + 1.5e9 * (first + np.arange(S)) / (LIGHT / 0.01)
    assert_close(wide.relative_frequency, frequencies, 1e-14)
    gaps = np.linalg.norm(ELEMENTS[:, None] - 0.01 * np.asarray(WIDE.feed_layout()), axis=-1)
    turned = np.exp(-2j * np.pi * 3**0.5 * (frequencies - FREQUENCIES)[:, None, None] * gaps / 0.01)
    assert_close(wide.feed, WIDE.sample(KEY).feed * turned, 1e-12)
    apart = hj.read_channels(path, **READ, **USERS, **layout)
    assert_equal(apart.h_id, as_draws.reshape(-1, 4, 6)[:, :2].conj())


def test_an_odd_grid_of_sionnas_is_centred_and_printed(tmp_path):
    np.save(path := tmp_path / "h.npy", H[:, :3].transpose(2, 3, 0, 1)[:, None, None])
    notes, band = [], {"shared_psi": True, "bandwidth": "3GHz", "frequency": "30GHz"}
    options = READ | USERS | band | {"on_note": notes.append}
    problem = hj.read_channels(path, preset="sionna-cfr", **options)
    assert_close(30 * problem.relative_frequency, [29, 30, 31], 1e-14)
    assert any("lie at 29 to 31 GHz, 1000 MHz apart" in note for note in notes)


def test_a_long_table_may_number_its_subcarriers(tmp_path):
    lines = [f"{s},{u},{n},{h.real},{h.imag}" for (s, u, n), h in np.ndenumerate(H[0])]
    (tmp_path / "h.csv").write_text("\n".join(["subcarrier,user,element,re,im", *lines[::-1]]))
    layout = {"axes": "subcarrier,user,element", "shared_psi": True}
    problem = hj.read_channels(tmp_path / "h.csv", **READ, **USERS, **layout)
    assert_equal(problem.h_id, H[:1, :, :2].conj())


def test_a_files_numbers_belong_to_draws_and_its_frequencies_to_states(tmp_path):
    path, own = tmp_path / "h.npz", {"h_id": H[:, :, :2], "power": [1.0, 2, 3]}
    np.savez(path, relative_frequency=FREQUENCIES, noise=np.arange(1.0, 7).reshape(3, 2), **own)
    problem = hj.read_channels(path, shared_psi=True, **READ)
    assert_equal(problem.power, [[1], [2], [3]])
    assert_equal(problem.noise, np.arange(1.0, 7).reshape(3, 1, 2))
    assert_close(problem.feed, WIDE.sample(KEY).feed, 1e-12)
    np.savez(path, h_id=H[0], h_eh=np.zeros(0))
    with pytest.warns(UserWarning, match="the carrier's on every subcarrier"):
        problem = hj.read_channels(path, shared_psi=True, **READ | {"on_note": None})
    assert problem.batch_shape == (1, S) and problem.feed.shape == (6, 2)


@pytest.mark.parametrize(
    ("arrays", "asked", "message"),
    [
        ({"h_id": H[0, 0]}, {}, r"needs \[draw, subcarrier"),
        ({"h_id": H[0]}, {"axes": "draw,user,element"}, "role subcarrier"),
        ({"h_id": H.transpose(2, 3, 1, 0)}, {"preset": "quadriga"}, "quadriga-fr"),
        ({"h_id": H, "h_eh": H[:, :2]}, {}, "disagree"),
        ({"h_id": H, "relative_frequency": np.ones(3)}, {}, "each of the 4 subcarriers"),
        ({"h_id": H, "feed": np.ones((3, 6, 2))}, {}, "feed in the file.*4 subcarriers"),
        ({"h_id": H[0]}, {"shared_psi": False, "bandwidth": "1GHz"}, "add --shared-psi"),
    ],
)
def test_a_file_without_sound_subcarriers_is_refused(arrays, asked, message, tmp_path):
    np.savez(tmp_path / "h.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        hj.read_channels(tmp_path / "h.npz", **READ | {"shared_psi": True} | asked)
