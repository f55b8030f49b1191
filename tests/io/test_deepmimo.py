"""DeepMIMO's generators for MATLAB, each with its own axes, scale and grid of subcarriers."""

import numpy as np
import pytest
import scipy.io

import holojax as hj
from tests.support.compare import assert_close
from tests.support.files import cell

H = np.random.default_rng(2).normal(size=(14, 6, 3, 6, 2)) @ [1, 1j]
"""`[symbol or scene, subcarrier, user, element]`, for y = Hx."""
READ = {"preset": "deepmimo", "decode": "0-2", "elements": "2x3", "feeds": 2, "coupling": "none"}
FROM_TOP = [1, 3, 5, 0, 2, 4]
"""Our elements in a 2x3 array that is numbered down its columns."""


def row(items):
    return cell(items, (1, len(items)))


def station(channels, **fields):
    return {"user": row([{"channel": h, "loc": np.ones(3)} | fields for h in channels])}


@pytest.fixture
def read(tmp_path):
    def read(dataset, **options):
        scipy.io.savemat(tmp_path / "d.mat", {"DeepMIMO_dataset": row(dataset)})
        given = {name: x for name, x in (READ | options).items() if x is not None}
        return hj.read_channels(tmp_path / "d.mat", **given)

    return read


def same(problem, wanted):
    assert_close(problem.h_id, wanted.conj(), 1e-12, strict=True)


def test_the_first_version_has_no_receive_antenna(read):
    same(read([station(H[0, :4].transpose(1, 2, 0) / 8)], subcarriers=64), H[0, :4])
    same(read([station(H[0, :1].transpose(1, 2, 0) / 32)]), H[0, :1])
    with pytest.raises(ValueError, match=r"6 elements if it is from DeepMIMO 1, or 4.*--elements"):
        read([station(H[0, :4].transpose(1, 2, 0))], elements=None)


def test_the_grid_is_the_files_own_or_its_doubt_is_sized(tmp_path):
    h = np.tile(H[0, :4], (16, 1, 1))
    dataset, path = row([station(h.transpose(1, 2, 0) / 32)]), tmp_path / "d.mat"
    scipy.io.savemat(path, {"DeepMIMO_dataset": dataset, "params": {"num_OFDM": 1024.0}})
    same(hj.read_channels(path, **READ), h)
    same(hj.read_channels(path, **READ, subcarriers=256), h / 2)
    scipy.io.savemat(path, {"DeepMIMO_dataset": dataset})
    with pytest.warns(
        UserWarning, match="1024 of DeepMIMO 1, the channels come out 12 dB too weak"
    ):
        hj.read_channels(path, **READ)


def test_a_square_matrix_fits_two_versions(read):
    square = H[0].transpose(1, 2, 0)
    with pytest.warns(UserWarning, match="DeepMIMO 1.*assumed; --preset deepmimo-2"):
        same(read([station(square / 3)], subcarriers=9), H[0])
    antennas = square[None, 0, :3]
    same(read([station(square / 3)], subcarriers=9, preset="deepmimo-2"), antennas)
    same(read([station(square / 3, rotation=np.zeros(3))], subcarriers=9), antennas)


def test_5gnrs_symbols_are_draws_and_its_amplitudes_are_true(read):
    dataset = [station(H.transpose(2, 0, 3, 1)[:, :, None])]
    same(read(dataset), H.reshape(84, 3, 6)[..., FROM_TOP])
    same(read(dataset, shared_psi=True, elements=None), H[..., FROM_TOP])
    one_subcarrier = [station(H[:, 0].swapaxes(0, 1)[:, :, None])]
    same(read(one_subcarrier), H[:, 0][..., FROM_TOP])


def test_scenes_are_draws_and_base_stations_are_transmitters(read):
    scenes = [station(h.transpose(1, 2, 0)[:, None] / 3) for h in H[:2]]
    same(read([row([x]) for x in scenes], subcarriers=9), H[:2].reshape(12, 3, 6))
    two = [row([scenes[0], x]) for x in scenes]
    same(read(two, subcarriers=9, transmitter=1, shared_psi=True), H[:2])
    with pytest.raises(ValueError, match="holds 2 transmitters"):
        read(two)


def test_one_users_channel_by_its_name(read):
    dataset = [station(H[0, :4].transpose(1, 2, 0)[:, None] / 2)]
    name = "DeepMIMO_dataset{1}.user{2}.channel"
    same(read(dataset, variable=name, decode=0, elements=None), H[0, :4, 1:2])


@pytest.mark.parametrize("grid, first", [(None, 27), (12, 24)])
def test_5gnrs_grid_lies_about_the_carrier(read, grid, first):
    dataset = [station(H.transpose(2, 0, 3, 1)[:, :, None])]
    with pytest.warns(UserWarning, match="the file holds the (whole grid|first 6 of 12)"):
        problem = read(
            dataset, shared_psi=True, bandwidth="6GHz", frequency="30GHz", subcarriers=grid
        )
    assert_close(30 * problem.relative_frequency, first + np.arange(6), 1e-12)
