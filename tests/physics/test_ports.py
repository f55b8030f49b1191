"""A network from its file, against a circuit that is solved from its admittances."""

import numpy as np
import pytest

import holojax as hj
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import host, normal

FEEDS, PORTS, OHMS = 2, 6, np.array([50, 50, 20, 75, 377, 120])
FIELDS = {"feeds": FEEDS, "elements": "2x2", "response": "phase"}


@pytest.fixture(scope="module")
def circuit():
    """Its admittances; and for each draw and user, the field of a volt at each port."""
    rng = np.random.default_rng(0)
    loss, storage = rng.normal(size=(2, PORTS, PORTS))
    return (loss @ loss.T + 1j * (storage + storage.T)) / 300, 1e-5 * normal(rng, 4, 2, PORTS)


def heard(circuit, loads, sources):
    """By nodal analysis. A source of the available power |w|² drives 2w/√R amperes."""
    admittances, fields = circuit
    return fields @ np.linalg.solve(
        admittances + np.diag(1 / loads), 2 * sources / OHMS[:, None] ** 0.5
    )


def files(circuit, folder):
    scaled = circuit[0] * np.sqrt(np.outer(OHMS, OHMS))
    np.save(folder / "s.npy", np.linalg.solve(np.eye(PORTS) + scaled, np.eye(PORTS) - scaled))
    h = heard(circuit, OHMS, np.eye(PORTS)).conj()
    np.savez(folder / "all.npz", h_id=h)
    np.savez(folder / "some.npz", h_id=h[..., FEEDS:])
    return FIELDS | {"network": folder / "s.npy"}


def signals(circuit, w, psi):
    q = np.exp(2j * np.pi * psi)
    loads = np.r_[OHMS[:FEEDS], OHMS[FEEDS:] * (1 + q) / (1 - q)]
    return heard(circuit, loads, np.pad(w, ((0, PORTS - FEEDS), (0, 0))))


def test_users_hear_the_feeds_own_waves(circuit, tmp_path):
    rng, fields = np.random.default_rng(1), files(circuit, tmp_path)
    w, psi = normal(rng, FEEDS, 2), rng.uniform(size=4)
    got = hj.evaluate(hj.read_channels(tmp_path / "all.npz", **fields), w, psi)
    assert_close(got.signals, signals(circuit, w, psi), 1e-9)
    with pytest.warns(UserWarning, match="no user hears the feeds' own waves"):
        without = hj.evaluate(hj.read_channels(tmp_path / "some.npz", **fields), w, psi)
    assert not np.allclose(without.signals, got.signals, 0.1, 0)
    assert_close(got.radiated_power, without.radiated_power)


@pytest.mark.slow
def test_the_optimum_is_the_circuits(circuit, tmp_path):
    problem = hj.read_channels(tmp_path / "all.npz", **files(circuit, tmp_path))
    found = host(hj.solve(problem))
    assert (found.status == hj.Status.CONVERGED).all()
    for i, (w, psi) in enumerate(zip(found.w, found.psi, strict=True)):
        powers = abs(signals(circuit, w, psi)[i]) ** 2
        rates = np.log2((powers.sum(1) + 1e-11) / (powers.sum(1) - np.diag(powers) + 1e-11))
        assert found.sum_rate[i] == pytest.approx(rates.sum(), 1e-7)
    assert (found.sum_rate > 0.995 * hj.solve(problem, hj.Slsqp(starts=4)).sum_rate).all()


def test_a_file_in_the_other_time_convention(circuit, tmp_path):
    plain = hj.Scenario(**files(circuit, tmp_path))
    other = plain.replace(network=f"{tmp_path / 's.npy'}:conj")
    assert_equal(other.network, plain.network.conj())


@pytest.mark.parametrize(
    "header", ["! S-parameters are not renormalized\n# GHz S RI R 50", "# GHz S RI R 0"]
)
def test_unknown_references_give_no_impedance(header, tmp_path):
    pytest.importorskip("skrf")
    (path := tmp_path / "z.s2p").write_text(f"{header}\n30 0.1 0 0 0.5 0 0.5 0.2 0\n")
    with pytest.raises(ValueError, match=r"impedance: .*not renormalised"):
        hj.Scenario(elements="1x2", feeds=1, frequency="30GHz", impedance=path)
    s = hj.Scenario(elements="1x1", feeds=1, frequency="30GHz", network=path)
    assert_close(s.network, [[0.1, 0.5j], [0.5j, 0.2]])


def test_a_large_stack_is_passive_at_a_quarter_wavelength_and_not_at_a_half():
    def gain(pitch):
        s = hj.Scenario(elements="32x32", pitch=pitch, layers=2, coupling="none")
        return np.linalg.norm(s.sample(0).surface.between[0], 2)

    assert gain(0.25) < 1.001 and gain(0.5) == pytest.approx(1.10, abs=0.005)


def test_a_file_of_harvesters_or_of_probes_alone(tmp_path):
    h = normal(np.random.default_rng(0), 4, 3, 25)
    for name, options, sizes in [
        ("h_eh", {}, (0, 3, None)),
        ("h_probe", {"gain_floor": 0.1}, (0, 0, 3)),
        ("H", {"harvest": "0-2", "axes": "draw,user,element", "convention": "paper"}, (0, 3, None)),
    ]:
        np.savez(tmp_path / "alone.npz", **{name: h})
        problem = hj.read_channels(tmp_path / "alone.npz", objective="power", **options)
        assert tuple(map(problem.sizes.get, "KGM")) == sizes
        assert_equal(problem.h_probe if sizes[2] else problem.h_eh, h)
