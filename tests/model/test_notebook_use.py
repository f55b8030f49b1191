"""What people type and look at in a notebook."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import holojax as hj
from holojax.cli.main import main
from holojax.plot import style
from tests.support.compare import assert_close, assert_equal
from tests.support.reference import DRAWS, KEY, sample


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.slow
def test_records_print_short_summaries():
    problem = sample(harvest_floor=np.array([1.3e-5, 0]) * 3)
    found = hj.solve(problem)
    assert f"{np.nanmean(found.sum_rate):.5g} ± " in repr(found)
    assert hj.Status.INFEASIBLE.message in repr(found) and "N = 25" in repr(problem)
    shapes = jax.eval_shape(lambda x: x, (problem, found))
    for record in (problem, found, found.select(0), hj.evaluate(problem, found), *shapes):
        assert len(repr(record).splitlines()) < 22


@pytest.mark.slow
def test_a_solution_is_picked_tabled_saved_and_passed_on(tmp_path):
    problem = sample()
    found = hj.solve(problem, "admm")
    one = hj.evaluate(problem.select(3), found.select(3))
    assert one.sum_rate == pytest.approx(found.sum_rate[3])
    assert (hj.solve(problem, init=found).sum_rate > found.sum_rate).all()
    table = found.to_dataframe()
    assert len(table) == DRAWS and set(table.status) == {"FEASIBLE"}
    assert_equal(table.rates_1, found.rates[:, 1])
    grid = hj.solve(problem.replace(power=np.array([[0.01], [0.1]])), "admm")
    for each in (found, found.select(0), grid):
        each.save(tmp_path / "s.nc")
        with hj.open_results(tmp_path / "s.nc") as data:
            assert data.equals(each.to_xarray()) and "bottom left" in data.psi.order
            assert_equal((data.w_real + 1j * data.w_imag).squeeze(), each.w)


def test_what_people_type():
    typed = hj.Scenario(power="10dBm", frequency=28e9, pitch="2.5mm", noise=["-80dBm", "1nW"])
    assert typed.wavelength == pytest.approx(0.0107069, 1e-5) and typed.noise[1] == 1e-9
    assert typed.pitch == pytest.approx(2.5e-3 / typed.wavelength) and typed.power == 0.01
    assert typed.replace(frequency="30GHz").wavelength == pytest.approx(0.009993, 1e-4)
    assert_equal(hj.Scenario().sample(0, 1e3).h_id[:DRAWS], sample().h_id)
    line_of_sight = hj.Scenario(rician_factor=np.inf).sample(KEY, 2).h_id
    assert_close(abs(line_of_sight), abs(line_of_sight[..., :1]).repeat(25, -1))
    with pytest.raises(ValueError, match=r"power: .*needs a unit"):
        hj.Scenario(power="10")


def test_the_amplitudes_lie_where_the_elements_do():
    psi = np.arange(6) / 5
    _, ax = plt.subplots()
    assert hj.plot.amplitudes(psi, hj.Scenario(elements=(2, 3), feeds=2), ax=ax) is ax
    image = ax.images[0]
    assert image.origin == "lower" and image.get_array()[0].tolist() == [0, 0.2, 0.4]
    assert (ax.lines[0].get_ydata() < image.get_extent()[2]).all()


def test_in_line_of_sight_a_beam_has_its_null_on_the_other_user():
    angles = np.radians([20, -35])
    where = 30 * np.stack([np.cos(angles), np.sin(angles)], 1)
    s = hj.Scenario(rician_factor=np.inf, id_positions=where, harvest_floor=0)
    ax = hj.plot.beam_pattern(hj.solve(s.sample(KEY)), s)
    first = dict(zip(ax.lines[0].get_xdata().round(6), ax.lines[0].get_ydata(), strict=True))
    assert first[20] > first[-35] + 30 and ax.lines[2].get_xdata()[0] == pytest.approx(20)


@pytest.mark.slow
def test_a_sweeps_axis_is_in_the_decibels_it_was_given_in(tmp_path):
    vary, start = {"rician_factor": "0,10,20dB"}, {"admm": hj.Admm(max_iterations=0)}
    with hj.sweep(
        tmp_path, vary=vary, draws=9, methods=start, schemes=["optimised", "fixed"]
    ) as data:
        ax = hj.plot.sweep(data)
        assert_close(ax.lines[0].get_ydata().astype(float), data.sum_rate.mean("draw")[:, 0, 0])
    assert ax.get_xlabel() == "Rician factor (dB)" and ax.lines[0].get_xdata().tolist() == [
        0,
        10,
        20,
    ]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["RHS opt.", "RHS fix."]
    assert (tmp_path / "sum_rate.pdf").read_bytes()[:4] == b"%PDF"


def test_a_glyph_that_no_font_has_gets_a_warning(tmp_path):
    figure, (ax,) = style.panels()
    ax.set_title("\U000f1234")
    with pytest.warns(UserWarning, match="no installed font"):
        style.save(figure, tmp_path / "a.png")


@pytest.mark.slow
def test_run_saves_its_draws_with_the_bound(tmp_path, capsys):
    flags = ["--draws", "24", "--scheme", "optimised", "--scheme", "hdma", "--bound"]
    assert main(["run", *flags, "--out", str(tmp_path / "r.nc")]) == 0
    assert "few converged draws are expected" in capsys.readouterr().out
    with hj.open_results(tmp_path / "r.nc") as data:
        joint = data.sel({"scheme": "optimised", "method": "joint"})
        assert_close(joint.sum_rate, hj.solve(sample()).sum_rate, 1e-8)
        assert_close(joint.upper_bound, hj.upper_bound(sample()), 1e-6)


def test_a_digital_array_needs_no_python(tmp_path):
    h = np.random.default_rng(0).normal(size=(3, 1, 4, 2)) @ [1, 1j]
    np.savez(tmp_path / "h.npz", h_id=h, power=2.0, noise=1.0)
    assert (
        main(["solve", str(tmp_path / "h.npz"), "--digital", "--out", str(tmp_path / "r.nc")]) == 0
    )
    with hj.open_results(tmp_path / "r.nc") as data:
        assert_close(data.sum_rate, np.log2(1 + 2 * (abs(h) ** 2).sum((1, 2))))


@pytest.mark.parametrize("command", ["run", "sweep", "solve", "reproduce"])
def test_help_opens_with_examples(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert "\n".join(capsys.readouterr().out.splitlines()[:10]).count(f"holojax {command}") >= 3


def test_a_legend_of_long_labels_fits_its_figure():
    figure, (ax,) = style.panels()
    for number in range(6):
        ax.plot([0, 1], label=f"A curve with a rather long name, {number}")
    style.legend(figure, ax, 4)
    (box,) = figure.legends
    assert len(box.get_texts()) == 6 and box.get_window_extent().width <= figure.bbox.width
