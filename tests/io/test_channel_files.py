"""Users' channel files, written here the way their tools write them."""

import h5py
import numpy as np
import pytest
import xarray

import holojax as hj
from tests.support.compare import assert_close, assert_equal
from tests.support.files import EH, ID, USERS, H, assert_read, save_npz, save_v5, save_v73


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, x in arrays.items():
            file[f"run/{name}"] = x


def save_netcdf(engine):
    def save(path, arrays):
        parts = {
            f"{n}_{p}": (("d", "u", "e"), getattr(x, p))
            for n, x in arrays.items()
            for p in ("real", "imag")
        }
        xarray.Dataset(parts).to_netcdf(path, engine=engine)

    return save


WRITERS = {
    "npz": save_npz,
    "v5": save_v5,
    "v7.3": save_v73,
    "hdf5": save_hdf5,
    "nc4": save_netcdf("h5netcdf"),
    "nc3": save_netcdf("scipy"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels.dat"


@pytest.mark.parametrize("kind", WRITERS)
def test_standard_names_need_no_option_and_a_cut_file_gets_a_message(path, kind):
    WRITERS[kind](path, {"H_ID": ID, "h_Eh": EH})
    notes = []
    problem = assert_read(path, on_note=notes.append)
    assert_close(problem.coupling, hj.Scenario().coupling_matrix())
    assert any("assumed" in note for note in notes)
    data = path.read_bytes()
    for size in (0, 5, 200, len(data) // 2, len(data) - 40):
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match="cut short"):
            hj.read_channels(path)


@pytest.mark.parametrize(
    "arrays",
    [
        {"h_id": ID.astype(">c8"), "h_eh": np.asfortranarray(EH)},
        {"h_id_re": ID.real, "h_id_im": ID.imag, "real_h_eh": EH.real, "imag_h_eh": EH.imag},
        {"h_id": ID[None], "h_eh": EH[..., None], "notes": np.array("text")},
    ],
    ids=["big-endian single", "split", "singletons"],
)
def test_ordinary_variations(path, arrays):
    save_npz(path, arrays)
    assert assert_read(path).h_id.dtype == np.complex128


def test_feed_and_coupling_come_from_the_file(path):
    save_v5(
        path, {"h_id": ID[0], "h_eh": np.zeros((0, 0)), "Feed": H[0].T, "coupling": 2 * np.eye(25)}
    )
    problem = assert_read(path, ID[:1], power=2.0)
    assert_equal(problem.feed, H[0].T)
    assert problem.coupling[0, 0] == 2 and problem.power == 2


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
def test_matlab_cells_and_dropped_axes(path, kind):
    cell = [h.T for h in H]
    if kind == "v5":
        cell = np.empty((1, 3), object)
        cell[0] = [h.T for h in H]
    WRITERS[kind](path, {"C": cell})
    assert_read(path, axes="draw,element,user", convention="paper", **USERS)
    assert_read(
        path, H[1:2].conj(), variable="C{2}", axes="element,user,draw", convention="hx", **USERS
    )


def test_presets(path):
    paths = np.stack([0.25 * H.conj(), 0.75 * H.conj()], -1)
    downlink = paths.transpose(1, 2, 3, 0)[:, None, None]
    for preset, array in {
        "sionna": np.stack([downlink.real, downlink.imag]),
        "sionna-uplink": downlink.transpose(2, 3, 0, 1, 4, 5),
        "deepmimo": H.conj().transpose(1, 2, 0)[:, None] / 3**0.5,
        "quadriga": downlink[:, 0, 0],
    }.items():
        save_npz(path, {"a": array, "tau": np.ones((4, 1, 2))})
        assert_read(path, preset=preset, order="rows", **USERS)
    save_npz(path, {"a": downlink.transpose(2, 3, 0, 1, 4, 5)})
    with pytest.raises(ValueError, match="uplink"):
        hj.read_channels(path, preset="sionna", **USERS)


@pytest.mark.parametrize(
    "arrays, options, message",
    [
        ({"A": H, "B": H}, {}, r"A \(3, 4, 25\), B \(3, 4, 25\).*--variable"),
        ({"h_id": ID, "H_ID": ID}, {}, "could be"),
        ({"H": H}, {}, "--axes.*--convention"),
        ({"H": H}, {"axes": "draw,user,element", "convention": "hx"}, "--decode"),
        ({"H": H}, {"axes": "user,element", "convention": "hx"}, "does not fit"),
        ({"h_id": ID.transpose(1, 2, 0)}, {}, "--axes"),
        ({"h_id": ID, "h_eh": EH[0]}, {}, "disagree"),
        ({"h_id": H}, {"decode": "0-9"}, "decode"),
        ({"h_id": H}, {"decode": [0], "harvest": [0]}, "twice"),
        ({"h_id": H}, {"elements": (4, 4)}, "elements"),
        ({"h_id": np.array([{"a": 1}])}, {}, "pickled"),
    ],
)
def test_never_guesses(path, arrays, options, message):
    save_npz(path, arrays)
    with pytest.raises(ValueError, match=message):
        hj.read_channels(path, **options)


def test_a_huge_declared_size_is_refused_before_loading(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<c16", "fortran_order": False, "shape": (10**6, 1000, 1000)}
        )
    with pytest.raises(ValueError, match=r"16\.0 TB"):
        hj.read_channels(path, axes="draw,user,element", convention="hx")
