"""How Sionna, DeepMIMO and QuaDRiGa lay their channels out, from each tool's own source."""

from typing import NamedTuple


class Layout(NamedTuple):
    """One form in which a tool saves its channels.

    Attributes:
        title: what messages call it.
        axes: their roles. `transmitter` marks the axis over separate arrays.
        order: how it numbers an array's elements.
        variable: what it calls the channels.
        cells: the roles of one, two or more nested cells around the array. Any others are draws.
        interleaved: whether an element's two polarisations are neighbours, or half the axis apart.
        below_carrier: the share of its grid of subcarriers that lies below the carrier.
        partial: whether it may save only the first part of that grid.
        divided: if it divides amplitudes by the root of the grid's size, the default of that.
        grid_names: what its parameters call that size, in lower case.
        switch_names: likewise, the switch that is 0 for output in the time domain.
        others: its other arrays and cells, which are neither the users' channels nor ours.
        reverse: the preset for the link's other direction.
        within: the MATLAB cell that has such an array in each item.
        lacks: a field that only later versions save beside the channels.
        slot: what the length of the first axis is a multiple of.
        option: what chooses it, where another layout fits as well.
        refusal: why it cannot be used.
    """

    title: str
    axes: str
    order: str
    variable: str
    cells: tuple[str, ...] = ()
    interleaved: bool = False
    below_carrier: float = 0.0
    partial: bool = False
    divided: int | None = None
    grid_names: tuple[str, ...] = ()
    switch_names: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    reverse: str = ""
    within: str = ""
    lacks: str = ""
    slot: int = 1
    option: str = "--axes"
    refusal: str = ""


_NO_DELAYS = (
    "has no time axis, like Sionna's paths.a, which lacks the phase of each path's delay; save a "
    "from paths.cir(normalize_delays=False, out_type='numpy'), or name the axes with --axes if it "
    "has those phases"
)


def _sionna(axes: str, variable: str, reverse: str) -> tuple[Layout, ...]:
    """It returns a complex array, a batch of them, or a (real, imaginary) pair."""
    plain = Layout("Sionna", axes, "columns-from-top", variable, below_carrier=0.5, reverse=reverse)
    short = axes.rpartition(",")[0]
    return (
        plain,
        plain._replace(axes=f"draw,{axes}"),
        plain._replace(axes=f"complex,{axes}"),
        plain._replace(axes=short, refusal=_NO_DELAYS),
        plain._replace(axes=f"complex,{short}", refusal=_NO_DELAYS),
    )


_DEEPMIMO = Layout(
    "DeepMIMO for Python",
    "user,user,element,subcarrier",
    "rows",
    "channel",
    cells=("transmitter", "draw,transmitter"),
    partial=True,
    divided=512,
    grid_names=("num_ofdm", "subcarriers"),
    switch_names=("activate_fd_channels", "generate_ofdm_channels", "ofdm_channels", "freq_domain"),
    others=("power", "basestation"),
)
_DEEPMIMO_2 = _DEEPMIMO._replace(
    title="DeepMIMO 2 or 3 for MATLAB",
    axes="user,element,subcarrier",
    cells=("user", "transmitter,user", "draw,transmitter,user"),
    within="user",
    option="--preset deepmimo-2",
)
_DEEPMIMO_1 = _DEEPMIMO_2._replace(
    title="DeepMIMO 1",
    axes="element,subcarrier",
    divided=1024,
    lacks="rotation",
    option="--preset deepmimo-1",
)
_DEEPMIMO_5GNR = _DEEPMIMO_2._replace(
    title="DeepMIMO 5GNR",
    axes="draw,user,element,subcarrier",
    order="columns-from-top",
    below_carrier=0.5,
    divided=None,
    slot=14,
    option="--preset deepmimo-5gnr",
)
_QUADRIGA = Layout(
    "QuaDRiGa",
    "user,element,sum,draw",
    "columns",
    "coeff",
    cells=("user", "user,transmitter", "user,transmitter,transmitter"),
    interleaved=True,
)

PRESETS: dict[str, tuple[Layout, ...]] = {
    "sionna": _sionna("user,user,transmitter,element,sum,draw", "a", "sionna-uplink"),
    "sionna-cfr": _sionna(
        "user,user,transmitter,element,draw,subcarrier", "h_freq", "sionna-cfr-uplink"
    ),
    "sionna-uplink": _sionna("transmitter,element,user,user,sum,draw", "a", "sionna"),
    "sionna-cfr-uplink": _sionna(
        "transmitter,element,user,user,draw,subcarrier", "h_freq", "sionna-cfr"
    ),
    "deepmimo": (
        _DEEPMIMO,
        _DEEPMIMO._replace(title="DeepMIMO with time last", axes=f"{_DEEPMIMO.axes},draw"),
        _DEEPMIMO._replace(
            title="DeepMIMO with base stations first",
            axes=f"transmitter,{_DEEPMIMO.axes}",
            option="--transmitter",
        ),
        _DEEPMIMO._replace(axes=f"transmitter,{_DEEPMIMO.axes},draw"),
        _DEEPMIMO_1,
        _DEEPMIMO_2,
        _DEEPMIMO_5GNR,
    ),
    "deepmimo-1": (_DEEPMIMO_1,),
    "deepmimo-2": (_DEEPMIMO_2,),
    "deepmimo-5gnr": (_DEEPMIMO_5GNR,),
    "quadriga": (_QUADRIGA,),
    "quadriga-fr": (_QUADRIGA._replace(axes="user,element,subcarrier,draw", variable="fr"),),
}
"""Each preset's layouts. The first is the usual one, and of several that fit the earliest wins."""
