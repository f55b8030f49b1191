"""The fields of a `Scenario`. Flags, study files, checks and its docstring all follow from here."""

import functools
import math
from typing import Any, Self, TypeVar

import numpy as np

from holojax.model.budgets import BUDGETS
from holojax.model.objectives import needs_extra_beam
from holojax.model.problem import RULES
from holojax.physics import names, readers
from holojax.physics.names import ours
from holojax.physics.settings import (
    RATIO,
    BeamMask,
    Choice,
    Constraints,
    Count,
    Curve,
    Element,
    Goal,
    Grid,
    Impedance,
    Number,
    OwnSurface,
    Points,
    Ring,
    Scattering,
    Setting,
    Switch,
    Targets,
    declared,
    setting,
)
from holojax.physics.waveguides import WAVEGUIDES
from holojax.runtime import checks, limits
from holojax.runtime.checks import ANY, FRACTION, NON_NEGATIVE, POSITIVE
from holojax.runtime.pytree import Record

_SECTOR: checks.Rule = (lambda x: (x < 0) | (x > 2 * math.pi + 1e-6), "from 0 to 2π radians")
_SHARE: checks.Rule = (lambda x: (x < 0) | (x >= 1), "in [0, 1)")
_SOME_SHARE: checks.Rule = (lambda x: (x <= 0) | (x >= 1), "in (0, 1)")


def _consumed(what: str, default: float, written: str) -> Any:
    words = f"what the transmitter consumes {what}"
    return setting(
        "W", Number(NON_NEGATIVE), words, default=default, written=written, bare_zero=True
    )


class Parameters(Record):
    """The base of `Scenario` that holds its fields."""

    elements: tuple[int, int] = setting(
        "",
        Grid(),
        "rows and columns of the surface; N is their product",
        default=(5, 5),
        written="5x5",
    )
    feeds: int | None = setting(
        "1",
        Count(1, optional=True),
        "L, the feeds and RF chains; none gives each element its own",
        default=6,
    )
    id_users: int = setting("1", Count(0), "K, the information users", default=2)
    eh_users: int = setting("1", Count(0), "G, the harvesting users", default=2)
    power: Any = setting(
        "W", Number(*RULES["power"]), "P_t, the power budget", default=1e-2, written="10dBm"
    )
    power_limit: str = setting("", Choice(tuple(BUDGETS)), "what the budget limits", default="feed")
    noise: Any = setting(
        "W", Number(*RULES["noise"], per="id_users"), "noise power", default=1e-11, written="-80dBm"
    )
    weights: Any = setting(
        "1", Number(*RULES["weights"], per="id_users"), "weights of the rates", default=1.0
    )
    harvest_floor: Any = setting(
        "W",
        Number(*RULES["harvest_floor"], per="eh_users"),
        "Q_t, the least harvested DC power",
        default=1e-7,
        written="0.1uW",
        bare_zero=True,
    )
    efficiency: Any = setting(
        "1",
        Number(*RULES["efficiency"], per="eh_users"),
        "harvesting efficiency, which a logistic or measured harvester ignores",
        default=1.0,
    )
    objective: Any = setting("", Goal(), "what is optimised", default="sum_rate")
    constraints: Any = setting("", Constraints(), "your own, as a list of `Constraint`", default=())
    extra_beams: int | None = setting(
        "1",
        Count(0, optional=True),
        "the most beams beyond the information users'; one for each other receiver if none",
        default=None,
    )
    beam_mask: Any = setting(
        "",
        BeamMask(),
        "which feeds carry which beams; diagonal has no digital precoder; or a matrix in Python",
        default=None,
    )
    rate_floor: Any = setting(
        "bit/s/Hz",
        Number(*RULES["rate_floor"], per="id_users", optional=True),
        "the least rate of an information user",
        default=None,
    )
    feed_limit: Any = setting(
        "W",
        Number(*RULES["feed_limit"], per="feeds", optional=True),
        "the most power on a feed",
        default=None,
    )
    response: Any = setting(
        "", Element(), "how an element's setting gives its weight", default="amplitude"
    )
    split_floor: Any = setting(
        "W",
        Number(*RULES["split_floor"], per="id_users", optional=True),
        "the least DC power that an information user harvests by splitting what it receives",
        default=None,
        bare_zero=True,
    )
    circuit_noise: Any = setting(
        "W",
        Number(*RULES["circuit_noise"], per="id_users", optional=True),
        "noise power that is added after the splitter",
        default=None,
        bare_zero=True,
    )
    wavelength: Any = setting(
        "m",
        Number(POSITIVE),
        "carrier wavelength; it matters for the near field, subcarriers and Touchstone files",
        default=0.01,
        written="10mm",
    )
    subcarriers: int = setting(
        "1", Count(1), "S, the subcarriers that share one setting of the surface", default=1
    )
    bandwidth: Any = setting(
        "Hz",
        Number(NON_NEGATIVE),
        "of the band that several subcarriers divide, centred on the carrier",
        default=4e8,
        written="400MHz",
        bare_zero=True,
    )
    delay_spread: Any = setting(
        "s",
        Number(NON_NEGATIVE),
        "RMS, of the scattered paths, which makes several subcarriers fade apart",
        default=3e-8,
        written="30ns",
        bare_zero=True,
    )
    pitch: Any = setting(
        "wavelengths", Number(POSITIVE), "element spacing", default=0.25, written="lambda/4"
    )
    waveguide: str = setting(
        "", Choice(tuple(WAVEGUIDES)), "how the feeds reach the elements", default="plate"
    )
    leakage: Any = setting(
        "1",
        Number(POSITIVE, optional=True),
        "scale Q so that at most this share of the fed power is radiated, as in 80%",
        default=None,
    )
    refractive_index: Any = setting("1", Number(POSITIVE), "of the waveguide", default=math.sqrt(3))
    attenuation: Any = setting(
        "Np/wavelength",
        Number(NON_NEGATIVE),
        "of the guided wave's amplitude; as a flag also 0.5dB/lambda",
        default=0.0,
        bare_zero=True,
    )
    feed_positions: Any = setting(
        "wavelengths",
        Points("feeds"),
        "across and up from the surface's centre, as in [(-0.3,-1),(0.3,-1)]lambda",
        default=None,
    )
    coupling: str = setting(
        "",
        Choice(("paper", "passive", "none")),
        "mutual coupling; passive is side-by-side dipoles with their own radiation resistance",
        default="paper",
    )
    dipole_length: Any = setting(
        "wavelengths",
        Number(POSITIVE),
        "l_d, the length of a dipole's arm",
        default=0.1,
        written="lambda/10",
    )
    source_impedance: Any = setting(
        "ohm", Impedance(own=False), "Z_O, of the sources", default=50.0, written="50ohm"
    )
    antenna_impedance: Any = setting(
        "ohm",
        Impedance(own=True),
        "Z_A, of an element",
        default=0.8 - 17.8j,
        written="0.8-17.8j ohm",
    )
    impedance: Any = setting(
        "ohm",
        Impedance(own=True, matrix=True),
        "your own N x N matrix Z_T, in place of the dipole model; or FILE or FILE:VARIABLE",
        default=None,
    )
    strip_share: Any = setting(
        "1",
        Number(_SOME_SHARE, optional=True),
        "the share of its energy that an element loses to its strip, as in 30%; it makes the "
        "strips a self-consistent antenna",
        default=None,
    )
    heat_share: Any = setting(
        "1", Number(_SHARE), "the share that an element of that antenna loses as heat", default=0.1
    )
    layers: int = setting("1", Count(1), "of a stack, each with N elements", default=1)
    layer_gap: Any = setting(
        "wavelengths", Number(POSITIVE), "between those layers", default=1.0, written="1lambda"
    )
    network: Any = setting(
        "1",
        Scattering(),
        "your own scattering matrix, of the L feeds' ports and then the N elements'; or FILE or "
        "FILE:VARIABLE",
        default=None,
    )
    surface: Any = setting("", OwnSurface(), "your own `Surface`", default=None)
    surface_height: Any = setting(
        "m", Number(ANY), "height of the surface", default=4.5, written="4.5m", bare_zero=True
    )
    user_height: Any = setting(
        "m", Number(ANY), "height of the users", default=1.5, written="1.5m", bare_zero=True
    )
    sector: Any = setting(
        "rad",
        Number(_SECTOR),
        "the angle that the users are spread over",
        default=math.pi,
        written="180deg",
        bare_zero=True,
    )
    id_distance: Any = setting(
        "m",
        Ring(),
        "nearest and farthest ground distance of the information users",
        default=(20.0, 50.0),
        written="20-50m",
    )
    eh_distance: Any = setting(
        "m", Ring(), "the same for the harvesting users", default=(5.0, 10.0), written="5-10m"
    )
    id_positions: Any = setting(
        "m",
        Points("id_users"),
        "fixed ground positions, ahead and across, as in [(25,9),(30,-14)]m",
        default=None,
    )
    eh_positions: Any = setting(
        "m", Points("eh_users"), "the same for the harvesting users", default=None
    )
    path_gain: Any = setting(
        RATIO, Number(POSITIVE), "power gain at 1 m", default=1e-3, written="-30dB"
    )
    id_exponent: Any = setting(
        "1", Number(NON_NEGATIVE), "path-loss exponent of the information links", default=3.2
    )
    eh_exponent: Any = setting(
        "1", Number(NON_NEGATIVE), "path-loss exponent of the harvesting links", default=2.2
    )
    rician_factor: Any = setting(
        RATIO,
        Number(NON_NEGATIVE, infinite=True),
        "direct over scattered power; inf is line of sight alone",
        default=10**0.5,
        written="5dB",
    )
    near_field: bool = setting("", Switch(), "spherical waves on the direct path", default=False)
    correlated: bool = setting(
        "", Switch(), "isotropic scattering, correlated as sinc(2d/lambda)", default=False
    )
    channel_error: Any = setting(
        RATIO,
        Number(NON_NEGATIVE),
        "power of the estimate's error over the channel's mean power",
        default=0.0,
        bare_zero=True,
    )
    outage: Any = setting(
        "1",
        Number(*RULES["outage"], per="eh_users", optional=True),
        "design for the channel error, and miss a floor at most this often, as in 5%",
        default=None,
    )
    harvester: Any = setting(
        "", Curve(), "the file of a measured rectifier's curve, or a model", default="linear"
    )
    saturation: Any = setting(
        "W",
        Number(POSITIVE),
        "largest DC output of a nonlinear harvester",
        default=24e-3,
        written="24mW",
    )
    sensitivity: Any = setting(
        "W",
        Number(NON_NEGATIVE),
        "RF power at which the saturating harvester turns on",
        default=1e-6,
        written="1uW",
        bare_zero=True,
    )
    steepness: Any = setting(
        "1/W", Number(POSITIVE), "a of the logistic harvester", default=150.0, written="150/W"
    )
    midpoint: Any = setting(
        "W",
        Number(NON_NEGATIVE),
        "b of the logistic harvester",
        default=14e-3,
        written="14mW",
        bare_zero=True,
    )

    amplifier_efficiency: Any = setting(
        "1",
        Number(FRACTION),
        "the fed over the amplifiers' power, for energy_efficiency",
        default=0.4,
    )
    static_power: Any = _consumed("whatever its size", 0.05, "50mW")
    chain_power: Any = _consumed("for each RF chain", 0.03, "30mW")
    element_power: Any = _consumed("for each element", 1e-4, "0.1mW")
    eavesdropper_noise: Any = setting(
        "W",
        Number(POSITIVE, per="eh_users", optional=True),
        "of the harvesting users, for secrecy, in place of the information users' mean noise",
        default=None,
    )
    targets: Any = setting(
        "rad",
        Targets(),
        "azimuths, as in [-30,20]deg, or ground positions in metres, as in [(9,2),(12,-5)]m",
        default=None,
    )
    drawn_targets: int = setting(
        "1", Count(0), "in place of targets, how many are drawn as the users are", default=0
    )
    target_distance: Any = setting(
        "m",
        Ring(),
        "nearest and farthest ground distance of those",
        default=(10.0, 30.0),
        written="10-30m",
    )
    gain_floor: Any = setting(
        "W",
        Number(NON_NEGATIVE, per="target_count", optional=True),
        "the least equivalent isotropic power toward a target",
        default=None,
        bare_zero=True,
    )
    crb_limit: Any = setting(
        "rad²",
        Number(POSITIVE, per="target_count", optional=True),
        "the largest Cramér-Rao bound on a target's azimuth, in rad²",
        default=None,
    )
    echo_gain: Any = setting(
        RATIO,
        Number(POSITIVE),
        "a target's power gain there and back, for that bound",
        default=1e-11,
        written="-110dB",
    )
    snapshots: Any = setting(
        "1", Number(POSITIVE), "T, the symbols over which the echo is heard", default=100.0
    )

    @property
    def element_count(self) -> int:
        """N."""
        return math.prod(self.elements)

    @property
    def target_count(self) -> int:
        """How many targets there are, given or drawn."""
        return (
            ours(self).drawn_targets
            if ours(self).targets is None
            else (np.shape(ours(self).targets) or (1,))[0]
        )

    @property
    def probe_count(self) -> int:
        """M: the targets, and with a Cramér-Rao bound their derivatives too."""
        return ours(self).target_count * (
            1 + (ours(self).objective == "crb" or ours(self).crb_limit is not None)
        )

    @property
    def receivers(self) -> int:
        """K + G + M."""
        return self.id_users + self.eh_users + ours(self).probe_count

    @property
    def beams(self) -> int:
        """The columns of w."""
        extra = ours(self).extra_beams
        least = self.id_users + needs_extra_beam(ours(self).objective)
        return max(ours(self).receivers, least) if extra is None else self.id_users + extra

    def __init_subclass__(cls) -> None:
        names.sort_out(cls, SETTINGS)
        super().__init_subclass__()
        plain = cls.__init__

        @functools.wraps(plain)
        def from_typed(self: Parameters, **values: Any) -> None:
            plain(self, **readers.keywords(values, settings_of(cls), cls.wavelength))

        cls.__init__ = from_typed  # type: ignore[method-assign]

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        fields = settings_of(type(self))
        return super().replace(**readers.keywords(changes, fields, self.wavelength))

    def __post_init__(self) -> None:
        for name, field in settings_of(type(self)).items():
            self.settle(**{name: field.check(name, getattr(self, name), ours(self))})
        elements, has_matrix = (
            ours(self).element_count,
            ours(self).element_count <= limits.MATRIX_IS_FASTER,
        )
        has_matrix |= self.impedance is not None or ours(self).outage is not None
        square = self.correlated or (has_matrix and self.coupling != "none")
        users, feeds = counted_users(self), self.feeds or elements
        limits.check_sizes(elements, feeds, users, coupled=square, states=ours(self).subcarriers)


S = TypeVar("S", bound=Parameters)
SETTINGS = declared(Parameters)
DEPENDENT = {
    "bandwidth": ("subcarriers", "with one subcarrier"),
    "delay_spread": ("subcarriers", "with one subcarrier"),
    "heat_share": ("strip_share", "without the antenna"),
    "layer_gap": ("layers", "with one layer"),
}
"""The fields that change nothing while another is at its default: that one, and its words."""


def settings_of(kind: type) -> dict[str, Setting]:
    """The fields that mean in that class what they mean in `Scenario`."""
    return {name: field for name, field in SETTINGS.items() if name not in names.taken(kind)}


def with_ours(s: S, **changes: Any) -> S:
    """A copy with those of the fields changed that mean in its class what they mean in ours."""
    return s.replace(**{n: x for n, x in changes.items() if n not in names.taken(type(s))})


def counted_users(s: Parameters) -> int:
    """What counts as K + G in the sizes of its problems."""
    return limits.counted_users(s.id_users + s.eh_users, ours(s).probe_count, ours(s).beams)


def is_idle(name: str, s: Parameters) -> bool:
    switch = DEPENDENT[name][0] if name in DEPENDENT and name in settings_of(type(s)) else None
    return switch is not None and getattr(ours(s), switch) == getattr(Parameters, switch)
