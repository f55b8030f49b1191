"""Files as Sionna, QuaDRiGa, DeepMIMO, MATLAB and netCDF write them, read to the right values."""

import pickle
import struct
import zipfile

import h5netcdf
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import holojax as hj
from holojax.io.readers import fields
from tests.support.compare import assert_close, assert_equal
from tests.support.files import EH, ID, USERS, H, assert_read, cell, save_npz, save_v5, save_v73

ROWS, COLUMNS = 3, 4
PLAIN = {"axes": "draw,user,element", "convention": "paper"}
ONE_DRAW = PLAIN | {"axes": "user,element"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels.dat"


def plane_wave(across, up):
    """What a user at (30, 20) m on the ground hears from elements at these grid positions."""
    towards = np.array([30, 20, -3]) / np.linalg.norm([30, 20, -3])
    y, z = 0.25 * (across - (COLUMNS - 1) / 2), 0.25 * (up - (ROWS - 1) / 2)
    return np.exp(2j * np.pi * (y * towards[1] + z * towards[2]))


COLUMN, DOWN = np.divmod(np.arange(ROWS * COLUMNS), ROWS)
SIONNA, QUADRIGA = plane_wave(COLUMN, ROWS - 1 - DOWN), plane_wave(COLUMN, DOWN)
DEEPMIMO = plane_wave(*np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)[::-1])


@pytest.mark.parametrize(
    "array, options",
    [
        (SIONNA.reshape(1, 1, 1, -1, 1, 1), {"preset": "sionna"}),
        (SIONNA.reshape(1, -1, 1, 1, 1, 1), {"preset": "sionna-cfr-uplink"}),
        (QUADRIGA.reshape(1, -1, 1, 1), {"preset": "quadriga"}),
        (DEEPMIMO.reshape(1, 1, -1, 1) / 512**0.5, {"preset": "deepmimo"}),
        (SIONNA, {"axes": "element", "convention": "hx", "order": "columns-from-top"}),
        (
            np.r_[0 * SIONNA, SIONNA].reshape(1, 1, 2, -1, 1, 1),
            {"preset": "sionna", "transmitter": 1},
        ),
        (
            np.r_[0 * SIONNA, SIONNA].reshape(1, 1, 1, -1, 1, 1),
            {"preset": "sionna", "polarisation": 1},
        ),
        (
            np.c_[QUADRIGA, 0 * QUADRIGA].reshape(1, -1, 1, 1),
            {"preset": "quadriga", "polarisation": 0},
        ),
    ],
)
def test_a_plane_wave_is_our_steering_vector(path, array, options):
    save_npz(path, {"a": array})
    problem = hj.read_channels(path, elements=(ROWS, COLUMNS), **options)
    ours = hj.Scenario(elements=(ROWS, COLUMNS)).steering(np.array([30.0, 20.0]))
    assert_close(problem.h_id[0, 0], ours, atol=1e-12)


@pytest.mark.parametrize("shape, option", [((2, 12), "--transmitter"), ((1, 24), "--polarisation")])
def test_two_arrays_never_merge_into_one_surface(path, shape, option):
    save_npz(path, {"a": np.ones((1, 1, *shape, 1, 1), complex)})
    with pytest.raises(ValueError, match=option):
        hj.read_channels(path, preset="sionna", elements=(3, 4))


def test_a_files_own_hardware_is_reordered_with_its_channels(path):
    feed, coupling = H[0].T, np.outer(H[1, 0], H[1, 1])
    save_npz(path, {"h_id": ID, "feed": feed, "coupling": coupling})
    p = hj.read_channels(path, order="sionna")
    assert_close(p.h_id.conj() @ p.coupling @ p.feed, ID.conj() @ coupling @ feed)


def test_assumptions_warn_and_options_settle_them(path):
    save_npz(path, {"H": np.ones((4, 1, 8, 1), complex), "snr": 3.0})
    with pytest.warns(UserWarning, match=r"(?s)unused: snr.*512.*2x4 grid.*coupling"):
        hj.read_channels(path, preset="deepmimo", decode=0)
    save_npz(path, {"h_id": ID})
    with np.testing.assert_no_warnings():
        hj.read_channels(path, elements="5x5", coupling="paper")


def test_a_files_numbers_follow_the_chosen_users_and_flags_override_them(path):
    stored = {"power": [[1.0], [2], [3]], "noise": [1.0, 2, 3, 4], "harvest_floor": 0.5}
    save_v5(path, {"H": H, "weights": [[5.0], [6]]} | stored)
    p = hj.read_channels(path, decode="3 1", harvest=[0], **PLAIN)
    assert (p.power.tolist(), p.noise.tolist()) == ([1, 2, 3], [4, 2])
    assert (p.weights.tolist(), p.harvest_floor) == ([5, 6], 0.5)
    notes = []
    p = hj.read_channels(path, decode="3 1", power="20dBm", on_note=notes.append, **PLAIN)
    assert p.power == pytest.approx(0.1) and "left unused: power (overridden)" in notes
    for value, message in (([1.0, 2, 3], "each draw or for each user"), (-80.0, "dBm")):
        save_npz(path, {"h_id": H[:, :3], "noise": value})
        with pytest.raises(ValueError, match=message):
            hj.read_channels(path)


def test_boolean_and_sparse_hardware(path):
    feed = np.eye(25, 5, -1)
    sparse = scipy.sparse.csc_array(feed)
    for arrays in ({"h_id": ID, "feed": feed > 0}, {"s": {"h_id": ID, "feed": sparse}}):
        save_v5(path, arrays)
        assert_equal(hj.read_channels(path).feed, feed)
    save_v73(path, {"h_id": ID})
    with h5py.File(path, "r+") as file:
        group = file.create_group("feed")
        group.attrs["MATLAB_sparse"] = np.uint64(25)
        group.update({"data": sparse.data, "ir": sparse.indices, "jc": sparse.indptr})
    assert_equal(hj.read_channels(path).feed, feed)
    save_v5(path, {"h_id": ID, "feed": "later"})
    with pytest.raises(ValueError, match="feed is text"):
        hj.read_channels(path)


def test_cells_and_struct_arrays(path):
    save_v5(path, {"H": cell([h[:, None] for h in H.reshape(12, 25)], (3, 4))})
    assert_read(path, **PLAIN, **USERS)
    save_v5(path, {"run": np.array([(h, i) for i, h in enumerate(H)], [("H", "O"), ("n", "O")])})
    assert_read(path, variable="run.H", **PLAIN, **USERS)
    assert_read(path, H[1:2], variable="run(2).H", **ONE_DRAW, **USERS)
    users = [
        {"channel": H[:, i].conj().T[None] / 2, "path_params": {"power": 1.0}} for i in range(4)
    ]
    station = {"user": cell(users, (1, 4)), "loc": np.ones(3)}
    save_v5(path, {"DeepMIMO_dataset": cell([station], (1, 1))})
    assert assert_read(path, preset="deepmimo", subcarriers=4, **USERS).power == 0.01
    save_v5(path, {"DeepMIMO_dataset": cell([station, station], (1, 2))})
    assert_read(path, preset="deepmimo", subcarriers=4, transmitter=1, **USERS)


def test_a_struct_array_in_v73(path):
    save_v73(path, {"cell": list(H)})
    with h5py.File(path, "r+") as file:
        file.create_group("run").attrs["MATLAB_class"] = np.bytes_("struct")
        file.move("cell", "run/H")
    assert_read(path, H[2:], variable="run(3).H", **ONE_DRAW, **USERS)
    assert_read(path, **PLAIN, **USERS)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "mark, attribute", [(9.969209968386869e36, "x"), (-999.1, "missing_value")]
)
def test_netcdfs_missing_values_are_nan(path, dtype, mark, attribute):
    data = ID.real.astype(dtype)
    data[2] = mark
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"d": 3, "u": 2, "e": 25}
        file.create_variable("h_id", ("d", "u", "e"), data=data).attrs[attribute] = mark
    h = hj.read_channels(path).h_id
    assert np.isnan(h[2]).all() and (h[:2] == ID.real[:2]).all()


def test_mat_v4(path):
    scipy.io.savemat(path, {"h_id": ID[0], "h_eh": EH[0]}, appendmat=False, format="4")
    assert_read(path, H[:1])


def lines(write, between=",", end="\n"):
    return end.join(between.join(map(write, row)) for row in H[0].tolist()) + end


def matlab(z, space=""):
    return f"{z.real!r}{space}{'+-'[z.imag < 0]}{space}{abs(z.imag)!r}i"


@pytest.mark.parametrize(
    "data",
    [
        lines(matlab).encode(),
        lines(lambda z: matlab(z, " "), "   ").encode(),
        lines(lambda z: f" ({z.real:.18e}+{z.imag:.18e}j)", " ").encode(),
        ("# saved\n" + lines(repr, "\t", "\r\n")).encode("utf-16"),
        ("Kanäle;\n\n" + lines(lambda z: matlab(z).replace(".", ","), ";", ";\n")).encode("cp1252"),
        (
            "," + ",".join(map(str, range(25))) + "\n0," + lines(repr).replace("\n", "\n0,", 3)
        ).encode(),
    ],
    ids=["matlab", "displayed", "numpy", "utf-16", "spreadsheet", "pandas"],
)
def test_text(path, data):
    path.write_bytes(data)
    assert_read(path, H[:1], axes="user,element", convention="paper", **USERS)


@pytest.mark.parametrize(
    "data, message",
    [
        (b"1,2,3\n4,5\n", "line 2 has 2 values"),
        (b"1,2\n4,x\n", "line 2: cannot read 'x'"),
        (b",2\n4,5\n", "line 1: cannot read ''"),
        (b"#DIV/0!,2\n4,5\n", "line 1: cannot read '#DIV"),
        (b"(1.5),2\n", "cannot read"),
        (b"0,1,2\n1.5,2,1\n", "first row only counts"),
        (pickle.dumps(H), "pickle.*numpy.save"),
        (b"# Created by Octave 8\n# name: H\n", "Octave's text.*-v7"),
        (b"CDF\x05" + bytes(40), "CDF-5.*nccopy"),
        (None, "PyTorch.*torch.load"),
    ],
)
def test_what_is_not_read_is_named(path, data, message):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("h/data.pkl", b"")
    path.write_bytes(data or path.read_bytes())
    with pytest.raises(ValueError, match=message):
        hj.read_channels(path, axes="user,element", convention="hx")


def test_an_impedance_is_a_variable_or_a_cell(path):
    save_v5(path, {"Z": cell([np.eye(2), 3 * np.eye(2)], (1, 2)), "Y": 5 * np.eye(2)})
    assert [fields.read_field("impedance", f"{path}:{n}")[0, 0] for n in ("Z{2}", "y")] == [3, 5]
    with pytest.raises(ValueError, match=r"name one, as in .*:Z\{1\}"):
        fields.read_field("impedance", path)


@pytest.mark.parametrize(
    "array, options, wanted",
    [
        (H.transpose(1, 2, 0), {"subcarriers": 1}, H.sum(0)[None]),
        (np.stack([H, 2 * H]).transpose(2, 3, 0, 1), {"subcarriers": 1}, 3 * H),
        (np.stack([H, 2 * H]).transpose(2, 3, 0, 1), {"subcarriers": 4}, np.r_[2 * H, 4 * H]),
        (np.stack([H, 2 * H]).transpose(2, 3, 0, 1), {}, 2**0.5 * np.r_[H, 2 * H]),
        (H[None].transpose(2, 3, 0, 1), {}, 512**0.5 * H),
    ],
    ids=["paths", "paths and times", "subcarriers and times", "all subcarriers", "one subcarrier"],
)
def test_deepmimos_further_axes(path, array, options, wanted):
    options = options | USERS | {"preset": "deepmimo", "elements": "5x5"}
    channel = array.conj()[:, None]
    save_npz(path, {"channel": channel})
    assert_read(path, wanted, **options)
    save_npz(path, {"channel": np.stack([0 * channel, channel])})
    assert_read(path, wanted, transmitter=1, **options)
    with pytest.raises(ValueError, match=r"2 transmitters.*--transmitter"):
        hj.read_channels(path, **options)


@pytest.mark.parametrize(
    "array, options, message",
    [
        (np.ones((4, 1, 16, 8, 3), complex), {"preset": "deepmimo"}, "time.*--elements"),
        (np.ones((4, 1, 16, 8), complex), {"preset": "deepmimo", "subcarriers": 4}, "holds 8"),
        (np.ones((4, 1, 16, 1)) * [1j, 1, 0], {"preset": "deepmimo"}, "--subcarriers 1"),
        (np.ones((2, 4, 1, 1, 16, 6)), {"preset": "sionna"}, r"paths\.a.*paths\.cir"),
        (np.ones((4, 1, 1, 16, 6), complex), {"preset": "sionna"}, r"paths\.a.*paths\.cir"),
    ],
)
def test_unclear_axes_of_a_tool_are_refused(path, array, options, message):
    save_npz(path, {"a": array})
    with pytest.raises(ValueError, match=message):
        hj.read_channels(path, **options, **USERS)


def test_one_variable_for_each_user(path):
    save_v5(path, {f"h{n}": H[:, user] for user, n in reversed([*enumerate([1, 2, 3, 10])])})
    layout = PLAIN | {"axes": "draw,element"}
    assert_read(path, variable="h*", **layout, **USERS)
    assert_read(path, variable="h1, H2", eh_variable="h3,h10", **layout)
    with pytest.raises(ValueError, match=r"each user with --variable h\d+,h"):
        hj.read_channels(path, **layout)
    save_v5(path, {"h1": H[:, 0], "h2": H[:2, 1]})
    with pytest.raises(ValueError, match="disagree"):
        hj.read_channels(path, variable="h1,h2", **layout)


def matlab_object(name, kind):
    """A string, table or date as MATLAB saves it: an opaque array of references."""

    def element(code, data):
        return struct.pack("<2I", code, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<2I", kind, 0)) + b"".join(parts))

    ids = array(13, element(5, struct.pack("<2i", 6, 1)), element(1, b""), element(6, bytes(24)))
    return array(17, *(element(1, word) for word in (name, b"MCOS", kind)), ids)


def test_matlab_objects_beside_the_channels(path):
    save_v5(path, {"H": H})
    plain, objects = path.read_bytes(), matlab_object(b"note", b"string")
    path.write_bytes(plain[:128] + objects + plain[128:] + matlab_object(b"day", b"datetime"))
    assert_read(path, **PLAIN, **USERS)
    with pytest.raises(ValueError, match=r"holds H .*objects: note, day"):
        hj.read_channels(path, variable="G")
