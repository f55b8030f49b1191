"""What a file says of its own axes is followed: netCDF's dimensions, and a table's titles."""

import itertools

import h5py
import numpy as np
import pytest
import xarray

import holojax as hj
from tests.support.compare import assert_close, assert_equal

WIDE = np.random.default_rng(1).normal(size=(4, 4, 4, 4, 2)) @ [1, 1j]
"""`[draw, subcarrier, user, element]`, all of one length, so that no shape gives a mistake away."""
H, NAMES = WIDE[:, 0], ("draw", "user", "element")
READ = {"elements": "2x2", "feeds": 2, "coupling": "none", "convention": "paper", "decode": "0-3"}
BAND = {"shared_psi": True, "frequency": "30GHz"}


def read(path, **options):
    return hj.read_channels(path, **READ | options)


@pytest.fixture(params=["h5netcdf", "scipy"])
def netcdf(request, tmp_path):
    def save(dims, h, name="h_id", coords=None, **others):
        parts = {f"{name}_re": (dims, h.real), f"{name}_im": (dims, h.imag)}
        xarray.Dataset(parts | others, coords).to_netcdf(tmp_path / "h.nc", engine=request.param)
        return tmp_path / "h.nc"

    return save


@pytest.fixture
def table(tmp_path):
    def save(titles, h, *ticks):
        """A long table, backwards. The ticks are the first label's."""
        rows = [
            ",".join(map(str, [*(tick[i] for tick in ticks or [range(4)]), *rest, x.real, x.imag]))
            for (i, *rest), x in np.ndenumerate(h)
        ]
        (tmp_path / "h.csv").write_text("\n".join([titles, *rows[::-1]]))
        return tmp_path / "h.csv"

    return save


@pytest.mark.parametrize("order", [*itertools.permutations(range(3))])
def test_dimensions_in_any_order(netcdf, order):
    names = [NAMES[i] for i in order]
    for variable, axes in (("h_id", None), ("H", None), ("H", names)):
        path = netcdf(names, H.transpose(order), variable)
        assert_equal(read(path, axes=axes).h_id, H)
    with pytest.raises(ValueError, match=r"calls the axes.*--axes gives"):
        read(path, axes=names[1:] + names[:1])


@pytest.mark.parametrize(
    "names",
    [("UE", "Realisations", "antenna"), ("n_users", "time", "x"), ("user_id", "trial", "tx_ant")],
)
def test_other_words_for_the_axes(netcdf, names):
    assert_equal(read(netcdf(names, H.swapaxes(0, 1))).h_id, H)


def test_names_that_do_not_say_enough(netcdf):
    assert_equal(read(netcdf(("a", "user", "b"), H)).h_id, H)
    with pytest.raises(ValueError, match=r"\(user, a, b\).*--axes"):
        read(netcdf(("user", "a", "b"), H))
    with pytest.raises(ValueError, match=r"do not say enough.*--axes"):
        read(netcdf(("draw", "antenna", "element"), H, "H"))


def test_the_direction_of_a_link_is_an_assumption(netcdf):
    path = netcdf(("draw", "tx", "rx"), H)
    with pytest.warns(UserWarning, match="read as draw,element,user .assumed"):
        assert_equal(read(path).h_id, H.swapaxes(1, 2))
    with pytest.warns(UserWarning, match="'tx' has the role user"):
        assert_equal(read(path, axes="draw,user,element").h_id, H)


def test_subcarriers_and_draws_are_told_apart(netcdf):
    path = netcdf(("subcarrier", *NAMES), WIDE.swapaxes(0, 1))
    assert_equal(read(path, **BAND).h_id, WIDE)
    assert_equal(read(path, axes="1,draw,user,element").h_id, WIDE[:, 1])
    with pytest.raises(ValueError, match="'draw' the role subcarrier"):
        read(path, axes="draw,subcarrier,user,element", **BAND)
    with pytest.raises(ValueError, match="--preset gives"):
        read(path, preset="quadriga-fr")
    fadings = read(netcdf(NAMES, H), axes="subcarrier,user,element", **BAND)
    assert_equal(fadings.h_id, H[None])


def test_the_other_arrays_follow_their_names_too(netcdf):
    feed, noise = H[0].real, abs(H[1])
    path = netcdf(NAMES, H, feed=(("feed", "element"), feed.T), noise=(("user", "draw"), noise.T))
    problem = read(path, feeds=4)
    assert_equal(problem.feed, feed)
    assert_equal(problem.noise, noise)
    path = netcdf(NAMES, H, feed=(("element", "feed"), feed))
    assert_equal(read(path, feeds=4).feed, feed)
    wide = ("draw", "subcarrier", "user", "element")
    path = netcdf(wide, WIDE, feed=(("draw", "element", "feed"), H.real))
    assert_equal(read(path, feeds=4, **BAND).feed, H.real[:, None])
    with pytest.raises(ValueError, match=r"noise.*whole band"):
        read(netcdf(wide, WIDE, noise=("subcarrier", noise[0])), **BAND)


def test_hdf5s_labels_and_an_axis_of_parts(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["H"] = np.stack([H.T.real, H.T.imag])
        for axis, label in zip(file["H"].dims, ("complex", *NAMES[::-1]), strict=True):
            axis.label = label
    assert_equal(read(tmp_path / "h.h5").h_id, H)


@pytest.mark.parametrize("axes", [None, "draw,user,element", "element,draw,user"])
@pytest.mark.parametrize("titles", ["user,element,draw", "UE,antenna,snapshot"])
def test_a_long_tables_titles_win_over_the_order_of_axes(table, titles, axes):
    path = table(f"{titles},re,im", H.transpose(1, 2, 0))
    assert_equal(read(path, axes=axes).h_id, H)
    assert_equal(read(path, axes="2,user,element").h_id, H[2:3])
    with pytest.raises(ValueError, match="calls the axes"):
        read(path, axes="sum,user,element")


@pytest.mark.parametrize("axes", [None, "draw,user,element", "user,element"])
def test_a_long_table_of_one_draw(table, axes):
    path = table("draw,element,user,re,im", H[0].T[None])
    assert_equal(read(path, axes=axes).h_id, H[:1])


@pytest.mark.parametrize("titles", ["element,h0,h1,h2,h3", "id,user1,user2,user3,user4"])
def test_a_wide_tables_titles_name_an_axis(tmp_path, titles):
    rows = [",".join(map(str, [n, *row])) for n, row in enumerate(H[0].T)]
    (path := tmp_path / "h.csv").write_text("\n".join([titles, *rows]))
    assert_equal(read(path, axes="element,user").h_id, H[:1])
    with pytest.raises(ValueError, match="calls the axes"):
        read(path, axes="user,element")


def gigahertz(problem):
    return 30 * np.asarray(problem.relative_frequency)


@pytest.mark.parametrize(
    "title, ticks, options, wanted",
    [
        ("subcarrier", [[-2, -1, 1, 2]], {"bandwidth": "5GHz"}, [28, 29, 31, 32]),
        ("k", [[-4, -2, 0, 2]], {"bandwidth": "4GHz"}, [28, 29, 30, 31]),
        ("subcarrier", [[1, 2, 4, 5]], {"bandwidth": "5GHz"}, [28, 29, 31, 32]),
        ("freq_GHz", [[28.5, 29, 30.5, 33]], {}, [28.5, 29, 30.5, 33]),
        ("f [MHz]", [[-500, 0, 250, 1000]], {}, [29.5, 30, 30.25, 31]),
        ("subcarrier,Freq(Hz)", [range(4), [31e9, 32e9, 33e9, 34e9]], {}, [31, 32, 33, 34]),
    ],
)
def test_a_tables_subcarriers_lie_where_it_says(table, title, ticks, options, wanted):
    path = table(f"{title},user,element,re,im", WIDE[0], *ticks)
    problem = read(path, axes="subcarrier,user,element", **BAND, **options)
    assert_equal(problem.h_id, WIDE[:1])
    assert_close(gigahertz(problem), wanted, 1e-12)


def test_a_coordinate_gives_the_frequencies(netcdf):
    falling = {"frequency": ("frequency", [33.0, 32, 31, 30], {"units": "GHz"})}
    path = netcdf(("frequency", "user", "element"), WIDE[0], coords=falling)
    assert_close(gigahertz(read(path, **BAND)), [33, 32, 31, 30], 1e-12)
    with pytest.warns(UserWarning, match="overrides the file's own frequencies"):
        problem = read(path, bandwidth="8GHz", **BAND)
    assert_close(gigahertz(problem), [33, 31, 29, 27], 1e-12)
    for carrier in ({}, {"frequency": "3GHz"}):
        with pytest.raises(ValueError, match=r"30 to 33 GHz.*--frequency"):
            read(path, shared_psi=True, **carrier)
