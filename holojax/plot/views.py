"""A design, or a sweep, drawn on the axes that a user gives."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from holojax.io.sweeps import summary
from holojax.io.sweeps.results import open_results
from holojax.model.coupling import GridCoupling
from holojax.model.responses import response_of
from holojax.model.responses.base import weights
from holojax.model.solution import Solution
from holojax.model.surfaces.base import Surface
from holojax.model.surfaces.judged import transfer_matrix
from holojax.physics import band, layout, surfaces
from holojax.physics.hardware import quickest_coupling
from holojax.physics.names import ours
from holojax.physics.scenario import Scenario
from holojax.physics.surfaces import ports
from holojax.plot import curves, style, tikz
from holojax.runtime import checks

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_ANGLES = 361
_DEPTH_DB = 45
"""How far below its peak a pattern is shown."""
_HAND = 0.42
"""The length of the hand that shows an element's phase, in pitches."""


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(5, 3.6), layout="constrained")[1]


def _one_draw(first: Any, second: Any, *, one_layer: bool = False) -> tuple[Any, Scenario]:
    """A design and its scenario, given in either order. `one_layer` asks for N settings."""
    design, scenario = (second, first) if isinstance(first, Scenario) else (first, second)
    scenario = Scenario() if scenario is None else scenario
    if not isinstance(scenario, Scenario):
        raise TypeError("scenario must be the Scenario that the design was made for")
    shape = np.shape(design.psi if isinstance(design, Solution) else design)
    if len(shape) != 1:
        raise ValueError(f"plot one draw, as in solution.select(0); psi has shape {shape}")
    settings, elements = surfaces.count_of_settings(scenario), ours(scenario).element_count
    if one_layer and shape[0] == settings != elements:
        raise ValueError(
            f"psi has {settings} settings for {elements} elements; plot one for each element, such "
            f"as a stack's layer i, psi.reshape(-1, {elements})[i]"
        )
    if shape[0] != (elements if one_layer else settings):
        raise ValueError(f"psi has {shape[0]} elements; pass the Scenario that it was made for")
    return design, scenario


def _weights(s: Scenario, psi: Any, frequency: float | None = None) -> np.ndarray:
    """q `[N]`, at the carrier or at a relative frequency; real for amplitudes."""
    if ours(s).response == "amplitude":
        return np.asarray(psi, float)
    return np.asarray(weights(response_of(ours(s).response), jnp.asarray(psi, float), frequency))


def amplitudes(
    solution: Any, scenario: Scenario | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The surface seen as a grid of the amplitudes |q|, with its feeds.

    Where the response is complex, an arrow on each element points along its phase. With
    subcarriers the weights are those at the carrier.

    Args:
        solution: a `Solution` of one draw, or settings ψ `[N]`.
        scenario: gives the grid, the response and the feeds; the paper's by default.
    """
    design, s = _one_draw(solution, scenario, one_layer=True)
    q, ax = _weights(s, design.psi if isinstance(design, Solution) else design), axes_or_new(ax)
    centres = np.asarray(layout.element_positions(*s.elements, s.pitch))
    extent = np.stack([centres.min(0) - s.pitch / 2, centres.max(0) + s.pitch / 2], 1).ravel()
    sizes = abs(q).reshape(s.elements)
    image = ax.imshow(
        sizes,
        "Blues",
        vmin=0,
        vmax=np.nanmax(sizes, initial=1),
        origin="lower",
        extent=tuple(extent),
    )
    image.sticky_edges.x[:], image.sticky_edges.y[:] = [], []
    if np.iscomplexobj(q):
        hands = _HAND * s.pitch * np.exp(1j * np.angle(q)) * (q != 0)
        look: Any = {"color": "white", "edgecolor": "black", "linewidth": 0.4, "minlength": 0}
        ax.quiver(*centres.T, hands.real, hands.imag, scale_units="xy", scale=1, **look)
    if s.feeds is not None and not ports.is_asked(s):
        _feeds(ax, s, centres)
    ax.autoscale()
    ax.set(xlabel="Across (λ)", ylabel="Up (λ)")
    ax.figure.colorbar(
        image,
        ax=ax,
        label="Amplitude |q|; arrows show the phase" if np.iscomplexobj(q) else "Amplitude ψ",
    )
    return ax


def _feeds(ax: "Axes", s: Scenario, centres: np.ndarray) -> None:
    """Their markers, and on strips a line to each row that they drive."""
    feeds, colour = np.asarray(s.feed_layout()), style.look(2)["color"]
    strips = ours(s).waveguide == "strips"
    ax.plot(*feeds.T, ">" if strips else "^", color=colour, label="Feeds")
    if strips:
        starts = centres[:: s.elements[1]] - [s.pitch / 2, 0]
        owners = abs(np.asarray(s.feed_matrix()))[:: s.elements[1]].argmax(1)
        ax.plot(*np.stack([feeds[owners], starts]).transpose(2, 0, 1), color=colour, linewidth=1)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)


def beam_pattern(
    solution: Solution,
    scenario: Scenario | None = None,
    positions: Any = None,
    *,
    state: int | None = None,
    targets: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The power that each beam sends along the direct path, against the azimuth, with the users.

    The pattern is taken on the ground, at the users' median distance. Under fading the beams also
    follow the scattered paths, so their peaks and nulls lie on the users only in line of sight.

    Args:
        solution: of one draw.
        scenario: the one it was made for; the paper's by default.
        positions: `[K+G, 2]`, that draw's row of `scenario.user_positions`. By default the
            scenario's own `id_positions` and `eh_positions`, if it has them.
        state: which subcarrier or other state, counted from 0. By default the middle one.
        targets: `[M, 2]`, that draw's row of `ours(scenario).target_positions`. By default the
            scenario's own `targets`, if it has them.
    """
    design, s = _one_draw(solution, scenario)
    if not isinstance(design, Solution):
        raise TypeError("solution must be a Solution, since the pattern needs its beams")
    users = _users(s, positions)
    spots = np.array([spot for *_, spot in users]).reshape(-1, 2)
    distance = np.median(np.hypot(*spots.T)) if users else np.mean(s.id_distance)
    angles = np.linspace(-np.pi / 2, np.pi / 2, _ANGLES)
    w, frequency = _in_state(design, s, state)
    tuned, ring = band.at_frequency(s, frequency), np.stack([np.cos(angles), np.sin(angles)], 1)
    rows = np.asarray(tuned.steering(distance * ring)).conj()
    q, own = jnp.asarray(_weights(s, design.psi, frequency), complex), surfaces.surface_of(tuned)
    transfer = transfer_matrix(own or Surface(), q, tuned.feed_matrix(), ())
    sent = np.asarray(transfer) @ w
    if isinstance(coupling := quickest_coupling(s), GridCoupling):
        sent = np.asarray(coupling.times(jnp.asarray(sent.T))).T
    elif coupling is not None:
        sent = np.asarray(coupling) @ sent
    power = abs(rows @ sent) ** 2
    levels, ax = 10 * np.log10(np.maximum(power, 1e-30)) + 30, axes_or_new(ax)
    for j in np.flatnonzero(power.max(0) > 0).tolist():
        name = f"Beam of user {j + 1}" if j < s.id_users else f"Energy beam {j - s.id_users + 1}"
        ax.plot(np.degrees(angles), levels[:, j], label=name, **style.line(j, 0))
    for j, name, (ahead, across) in users:
        look = style.line(j, 1 if j < s.id_users else 2)
        ax.axvline(np.degrees(np.arctan2(across, ahead)), label=name, **look)
    for m, (ahead, across) in enumerate(_targets(s, targets)):
        look = {"color": style.GREY, "linestyle": "-.", "label": "Targets" * (m == 0)}
        ax.axvline(np.degrees(np.arctan2(across, ahead)), **look)
    ax.set(xlabel="Azimuth (°)", ylabel="Equivalent isotropic power (dBm)", xlim=(-90, 90))
    ax.set(xticks=range(-90, 91, 30), ylim=(levels.max() - _DEPTH_DB, levels.max() + 3))
    ax.legend(fontsize=8, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def _in_state(design: Solution, s: Scenario, state: int | None) -> tuple[np.ndarray, float]:
    """The beams `[L, K+G]` and the relative frequency. Where there is one, it serves each state."""
    beams = np.asarray(design.w).reshape(-1, *design.w.shape[-2:])
    states = max(len(beams), ours(s).subcarriers)
    if {len(beams), ours(s).subcarriers} - {1, states}:
        raise ValueError(
            f"the beams have {len(beams)} states, but subcarriers is {ours(s).subcarriers}; "
            "pass the Scenario that they were made for"
        )
    i = states // 2 if state is None else checks.count("state (from 0)", state, 0, states - 1)
    return beams[i % len(beams)], float(
        np.asarray(ours(s).relative_frequencies())[i % ours(s).subcarriers]
    )


def _targets(s: Scenario, given: Any) -> np.ndarray:
    if given is None:
        return (
            np.zeros((0, 2)) if ours(s).targets is None else np.asarray(ours(s).target_positions(0))
        )
    if np.ndim(given) != 2 or np.shape(given)[1] != 2:
        raise ValueError(
            f"targets must have shape [M, 2], one draw's row of target_positions, got "
            f"{np.shape(given)}"
        )
    return np.asarray(given)


def _users(s: Scenario, positions: Any) -> list[tuple[int, str, Any]]:
    names = [f"User {k + 1}" for k in range(s.id_users)]
    names += [f"Harvester {g + 1}" for g in range(s.eh_users)]
    if positions is None:
        groups = ((s.id_positions, s.id_users), (s.eh_positions, s.eh_users))
        positions = [
            spot for fixed, n in groups for spot in ([None] * n if fixed is None else fixed)
        ]
    elif np.shape(positions) != (len(names), 2):
        raise ValueError(
            f"positions must have shape [K+G, 2] = ({len(names)}, 2), one draw's row of "
            f"user_positions, got {np.shape(positions)}"
        )
    return [(j, names[j], np.asarray(spot)) for j, spot in enumerate(positions) if spot is not None]


def _curves(results: Any, x: str | None, y: str | None) -> tuple[curves.Curves, str]:
    """With the sweep's label."""
    if isinstance(results, str | Path):
        with open_results(results) as data:
            return _curves(data, x, y)
    return curves.Curves.of(results, summary.rows(results), x, y), results.attrs.get("label", "")


def sweep(
    results: "xarray.Dataset | str | Path",
    *,
    x: str | None = None,
    y: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A sweep's means against its first varied field, with their 95% intervals.

    All points share their draws, which are those that are feasible at every one of them. A point
    that cannot, such as one with under half its draws feasible, is crossed and stands apart.

    Args:
        results: what `sweep` or `open_results` returned, or the sweep's folder.
        x: a stored result to take the varied field's place, which gives a trade-off curve.
        y: any stored result, such as `"true_harvested"`; by default the objective.
    """
    found, ax = _curves(results, x, y), axes_or_new(ax)
    if keys := curves.draw(ax, *found):
        for text in ax.legend(handles=keys, fontsize=8, handlelength=3).get_texts():
            text.set_parse_math(False)
    return ax


def pgfplots(
    results: "xarray.Dataset | str | Path", *, x: str | None = None, y: str | None = None
) -> str:
    """The curves of `sweep`, with the same arguments, as LaTeX for the package pgfplots."""
    return tikz.figure(*_curves(results, x, y))
