"""What the antenna, stacks and measured networks deliver at given settings, and what is refused."""

import re

import jax.numpy as jnp
import numpy as np
import pytest

import holojax as hj
from tests.support import surfaces
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import KEY, host, sample
from tests.support.surfaces import ANTENNA, SMALL_ANTENNA, SMALL_STACK, WEIGHTS, Reflecting, normal

PARTS = ("radiated_power", "reflected_power", "residual_power", "dissipated_power")


def at_random(problem, rng, draws=4):
    w = normal(rng, draws, problem.feed.shape[-1], problem.beams) * 10 ** rng.uniform(-6, 2)
    psi = rng.uniform(size=(draws, problem.settings))
    return w, psi, host(hj.evaluate(problem, w, psi))


def passive_matrix(rng, ports, gain=0.9):
    matrix = normal(rng, ports, ports)
    matrix += matrix.T
    return gain * matrix / np.linalg.norm(matrix, 2)


@pytest.mark.parametrize("coupling", ["paper", "none"])
@pytest.mark.parametrize("response", ["lorentzian", "amplitude"])
def test_the_antenna_is_coupled_mode_theory_and_its_powers_add_up(response, coupling):
    rng = np.random.default_rng(32)
    for i in range(12):
        share, heat, _ = rng.dirichlet([0.7, 0.7, 1])
        s = hj.Scenario(
            **SMALL_ANTENNA | {"response": response, "strip_share": share},
            coupling=coupling,
            heat_share=heat * (i > 1),
            pitch=10 ** rng.uniform(-1.3, 0.3),
            refractive_index=rng.uniform(1, 3),
            attenuation=10 ** rng.uniform(-3, 0) * (i % 2),
        )
        w, psi, e = at_random(s.sample(KEY, 4), rng)
        feed, interaction, resistance = surfaces.antenna(s)
        for d, q in enumerate(WEIGHTS[response](psi)):
            x = surfaces.through_network(q, feed, interaction) @ w[d]
            assert_close(e.emitted[d], x, atol=1e-10 * abs(x).max())
            assert e.radiated_power[d] == pytest.approx(np.vdot(x, resistance @ x).real, rel=1e-9)
            if not s.attenuation:
                phases = abs(feed.T) * (feed / feed[0, 0]).T / abs(feed[0, 0])
                back = phases @ x * np.sqrt(share / 2 / (1 - share - s.heat_share))
                reflected = np.linalg.norm(back / abs(phases).max()) ** 2
                assert e.reflected_power[d] == pytest.approx(reflected, rel=1e-9)
        shares = np.array([getattr(e, name) for name in PARTS]) / e.feed_power
        assert_close(shares.sum(0), 1, atol=1e-9)
        assert (shares > -1e-12).all()
        if i == 0 and response == "lorentzian":  # nothing is lossy
            assert abs(shares[3]).max() < 1e-12


@pytest.mark.parametrize("fields", [{"feeds": 2}, {"coupling": "passive"}, {"subcarriers": 3}])
def test_the_powers_add_up_with_shared_feeds_dipoles_and_subcarriers(fields):
    problem, rng = sample(4, **SMALL_ANTENNA | fields, attenuation=0.1), np.random.default_rng(1)
    w = normal(rng, *problem.batch_shape, problem.feed.shape[-1], 4)
    e = hj.evaluate(problem, w, rng.uniform(size=(4, 9)))
    assert_close(sum(getattr(e, name) for name in PARTS), e.feed_power, 1e-9)
    assert all((getattr(e, name) > 0).all() for name in PARTS)


def test_the_antenna_and_a_stack_follow_the_frequency():
    s = hj.Scenario(**SMALL_ANTENNA, subcarriers=3, bandwidth="6GHz", attenuation=0.1)
    problem, stack = s.sample(KEY, 4), sample(4, **SMALL_STACK, subcarriers=3, bandwidth="6GHz")
    row, column = np.divmod(np.arange(6), 3)
    for i, f in enumerate(np.asarray(s.relative_frequencies())):
        feed, interaction, _ = surfaces.antenna(s, f)
        assert_close(problem.feed[i], feed, atol=1e-12)
        assert_close(problem.surface.interaction[i], interaction, atol=1e-12)
        r = f * np.sqrt(((row[:, None] - row) ** 2 + (column[:, None] - column) ** 2) / 4 + 1)
        between = (f / 2) ** 2 * f / r**2 * (1 / (2 * np.pi * r) + 1j) * np.exp(-2j * np.pi * r)
        assert_close(stack.surface.between[i, 0], between, atol=1e-12)


def test_the_antennas_scattering_has_its_mutual_resistance_as_covariance():
    s = hj.Scenario(**SMALL_ANTENNA, rician_factor=0.0, id_positions=[[20, 0]] * 2)
    h = np.asarray(s.sample(KEY, 4000).h_id).reshape(-1, 9)
    covariance = h.T @ h.conj() / np.mean(abs(h) ** 2) / len(h)
    assert_close(covariance, surfaces.antenna(s)[2], atol=0.05)


@pytest.mark.parametrize("kind", ["stack", "hybrid", "own"])
def test_other_surfaces_emit_what_numpy_says(kind):
    rng = np.random.default_rng(2)
    s = hj.Scenario(**SMALL_STACK | {"layers": 3})
    others = {"hybrid": s.hybrid(), "own": s.replace(layers=1, surface=Reflecting(blockage=0.3))}
    problem = host(others.get(kind, s).sample(KEY, 4))
    w, psi, e = at_random(problem, rng)
    assert psi.shape[1] == {"stack": 18, "hybrid": 18, "own": 3}[kind]
    for d, q in enumerate(WEIGHTS["phase"](psi)):
        x = surfaces.transfer(problem.surface, q, problem.feed) @ w[d]
        assert_close(e.emitted[d], x, atol=1e-12 * abs(x).max())
    assert e.reflected_power is None


def test_a_network_of_ports_comes_from_a_touchstone_file(tmp_path):
    skrf, rng = pytest.importorskip("skrf"), np.random.default_rng(3)
    matrix, band = passive_matrix(rng, 6), skrf.Frequency(29, 30, 2, "GHz")
    skrf.Network(frequency=band, s=[0 * matrix, matrix]).write_touchstone(tmp_path / "antenna")
    np.save(tmp_path / "antenna.npy", matrix)
    fields = {"elements": "2x2", "feeds": 2, "response": "phase", "frequency": "30GHz"}
    for name in ("antenna.s6p", "antenna.npy"):
        s = hj.Scenario(**fields, network=tmp_path / name)
        w, psi, e = at_random(s.sample(KEY, 4), rng)
        for d, q in enumerate(WEIGHTS["phase"](psi)):
            x = surfaces.through_network(q, matrix[2:, :2], matrix[2:, 2:]) @ w[d]
            leaving = matrix @ np.r_[w[d], x]
            assert_close(e.emitted[d], x, 1e-9)
            assert e.reflected_power[d] == pytest.approx(np.linalg.norm(leaving[:2]) ** 2, rel=1e-9)
            lost = np.linalg.norm(np.r_[w[d], x]) ** 2 - np.linalg.norm(leaving) ** 2
            assert e.radiated_power[d] == pytest.approx(lost, rel=1e-9)
        assert_close(sum(getattr(e, part) for part in PARTS), e.feed_power, 1e-9)


@pytest.mark.parametrize(
    "fields, words",
    [
        (ANTENNA | {"waveguide": "plate"}, 'set waveguide to "strips"'),
        (ANTENNA | {"power_limit": "radiated"}, "power_limit .* has no meaning"),
        (ANTENNA | {"leakage": 1.0}, "leakage has no meaning"),
        (ANTENNA | {"heat_share": 0.7}, "strip_share and heat_share add up to 1"),
        (ANTENNA | {"response": "phase"}, "response: Phase would create power"),
        (ANTENNA | {"layers": 2}, "strip_share and layers each describe"),
        (ANTENNA | {"elements": "64x64"}, "4,096 is past the limit of 1,024"),
        (ANTENNA | {"impedance": np.eye(25) + 5 * np.eye(25, k=1)}, "impedance would create power"),
        ({"network": np.eye(30)}, "network has shape"),
        ({"network": 2 * np.eye(31)}, "network would create power"),
        ({"network": np.eye(31), "subcarriers": 2}, "network holds one frequency"),
        ({"surface": Reflecting}, re.escape("write Reflecting()")),
        ({"surface": hj.Network(interaction=np.zeros((3, 25, 25)))}, "has a batch"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_scenario_that_has_no_meaning_is_refused(fields, words):
    with pytest.raises((ValueError, TypeError), match=words):
        hj.Scenario(**fields)


def test_a_request_that_does_not_combine_is_refused():
    class InNumpy(hj.Surface):
        def transfer(self, q, feed):
            return np.asarray(q)[:, None] * feed

    class Transposed(hj.Surface):
        def transfer(self, q, feed):
            return jnp.transpose(q[:, None] * feed)

    problem = sample(4, **SMALL_ANTENNA)
    large = hj.Problem(h_id=np.ones((1, 1100)), feed=np.ones((1100, 1)), power=1, noise=1)
    for call, words in [
        (lambda: hj.upper_bound(problem), "surface"),
        (lambda: hj.solve(problem, "admm"), "surface"),
        (lambda: hj.solve(problem.replace(response="phase")), "would create power"),
        (lambda: problem.replace(power_limit="both"), "has no meaning"),
        (lambda: problem.replace(surface=hj.Network(interaction=np.eye(4))), "N = 9"),
        (lambda: hj.Stack(between=np.eye(4)), re.escape("between[None]")),
        (lambda: hj.solve(problem.replace(surface=InNumpy())), "InNumpy.transfer .* jax.numpy"),
        (lambda: hj.solve(problem.replace(surface=Transposed())), "must return the shape"),
        (lambda: hj.solve(large.replace(surface=hj.Network(interaction=np.eye(1100)))), "1,024"),
        (lambda: hj.solve(sample(4, **SMALL_STACK), fixed_psi=np.ones(6)), "settings"),
        (lambda: hj.simulate(hj.Scenario(layers=2), 4, scheme="hdma"), "number of settings"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            call()


class Even(hj.Method):
    def design(self, problem, key):
        w = (
            0.05
            * np.eye(problem.feed.shape[-1], problem.beams)
            * np.ones((len(problem.h_id), 1, 1))
        )
        return w, np.full((len(w), problem.settings), 0.3)


def test_a_network_or_a_stack_that_creates_power_is_warned_of():
    problem = sample(4, **SMALL_STACK)
    with pytest.warns(UserWarning, match="interaction of this Network can create power"):
        hj.solve(problem.replace(surface=hj.Network(interaction=np.ones((6, 6)))), Even())
    with pytest.warns(UserWarning, match="between, of this Stack, creates power"):
        hj.solve(sample(4, **SMALL_STACK | {"pitch": 1.0, "layer_gap": 0.3}), Even())


@pytest.mark.parametrize("kind, field", [(hj.Network, "interaction"), (hj.Stack, "between")])
def test_every_draw_of_a_batch_is_checked_for_gain(kind, field):
    matrices = np.zeros((48, *[1] * (kind is hj.Stack), 6, 6))
    matrices[1], matrices[2] = 1.5 * np.eye(6), np.nan
    with pytest.warns(UserWarning, match="creates? power"):
        hj.solve(sample(48, **SMALL_STACK).replace(surface=kind(**{field: matrices})), Even())


@pytest.mark.slow
def test_a_sweep_varies_the_surface_and_stores_where_the_power_goes(tmp_path):
    s = hj.Scenario(**ANTENNA | {"elements": (3, 3), "feeds": 3}, eh_users=0)
    data = hj.sweep(tmp_path / "a", s, {"strip_share": [None, 0.2, 0.4]}, draws=4, methods=[Even()])
    for found in (data, hj.open_results(tmp_path / "a")):
        total = sum(found[name] for name in PARTS) / found.feed_power
        assert np.isnan(total.values[0]).all()
        assert_close(total.values[1:], 1, 1e-6)
    s = hj.Scenario(**SMALL_STACK, eh_users=0)
    data = hj.sweep(
        tmp_path / "b", s, {"layers": [1, 2, 3]}, draws=4, methods=[Even()], designs=True
    )
    assert list(np.isfinite(data.psi.values).sum(-1).reshape(3, -1)[:, 0]) == [6, 12, 18]


@pytest.mark.slow
def test_a_subclass_keeps_its_own_meaning_of_the_surfaces_fields(tmp_path):
    class Older(hj.Scenario):
        layers: int = 3
        network: str = "urban"
        layer_gap = "wide"

        @property
        def surface(self):
            return "brick"

    s = Older(network="rural", subcarriers=2)
    assert (s.layers, s.network, s.layer_gap, s.surface) == (3, "rural", "wide", "brick")
    assert s.conventional().layers == 3
    drawn, usual = s.sample(KEY, 2), sample(2, subcarriers=2)
    assert drawn.surface is None
    assert_equal(drawn.h_id, usual.h_id)
    vary = {"network": ["urban", "rural"], "layers": [1, 2]}
    data = hj.sweep(tmp_path, Older(eh_users=0), vary, draws=2, methods=[Even()])
    assert list(data.network.values) == vary["network"]
    assert np.ptp(data.sum_rate.values.reshape(4, 2), axis=0).max() == 0
