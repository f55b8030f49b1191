"""Sizes past which holojax refuses at once, before it allocates anything."""

import contextlib
import functools
import os

from holojax.runtime import cgroups

ELEMENTS = 65_536
COUPLED_ELEMENTS = 16_384
"""Of an N x N matrix."""
MATRIX_IS_FASTER = 2_048
"""Up to so many elements on a grid, forming C_M takes less time than solving for each channel."""
NETWORK_ELEMENTS = 1_024
FEEDS = 4_096
USERS = 128
PROBES = 4_096
SWEEP_POINTS = 10_000
RESULTS = 1_000_000_000
ARRAY_BYTES = 16 * 2**30

_FEW_PROBES = 64
"""Up to so many, a search treats probes as it does users, at the cube of their number."""
_PROGRAM_BYTES = 7e8
"""What Python, JAX and the compiler take for one solver, whatever its size."""
_FEED_COPIES, _COUPLING_COPIES = 14, 4
"""How many arrays of the size of Q, and of C_M, are held at the peak."""
_USUAL_CANDIDATES = 64
_NO_MATRIX = (
    "use a smaller surface, or do without what needs that matrix: correlated, impedance, a robust "
    "design with coupling, and reading C_M or Z_T"
)


def size(n_bytes: float) -> str:
    """A number of bytes in words."""
    for unit in ("B", "kB", "MB", "GB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:,.1f} TB"


@functools.cache
def memory() -> float:
    """This machine's memory in bytes, or its container's or job's; inf where that is unknown."""
    found = [cgroups.memory()]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(found)


def draw_bytes(elements: int, users: int, feeds: int, states: int = 1) -> float:
    """What a solver holds for one draw in float64, by a count of its largest arrays."""
    each = elements * (16 * users + 4 * feeds) + 90 * users * (users + feeds) + 8 * feeds**2
    return 8 * (60 * elements + states * each)


def search_bytes(
    elements: int, users: int, feeds: int, states: int = 1, *, candidates: int = _USUAL_CANDIDATES
) -> float:
    """The same for one search of `Joint`'s screen: its candidates, and the paths they share."""
    each = candidates * (5 * elements + 4 * users * (users + feeds)) + 4 * users * feeds * elements
    return 8 * states * each


def result_bytes(elements: int, users: int, feeds: int, states: int = 1) -> float:
    """One draw's channels and solution, with the copies made while blocks are joined."""
    beams = 2 * states * feeds * users
    return 16 * states * elements * users + 3 * 8 * (elements + beams + 3 * users + 10)


def refuse_past(what: str, amount: int, limit: int, n_bytes: float, remedy: str) -> None:
    """Raise if the amount is past its limit, with the memory it would need."""
    if amount > limit:
        raise ValueError(
            f"{what}: {amount:,} is past the limit of {limit:,} and would need about "
            f"{size(n_bytes)} of memory; {remedy}"
        )


def require_memory(what: str, n_bytes: float, remedy: str) -> None:
    if n_bytes > memory():
        whose = "this job or container" if memory() == cgroups.memory() else "this machine"
        raise ValueError(
            f"{what} would need about {size(n_bytes)} of memory, and {whose} has "
            f"{size(memory())}; {remedy}"
        )


def check_coupling_matrix(elements: int) -> None:
    needed = _PROGRAM_BYTES + _COUPLING_COPIES * 16 * elements**2
    refuse_past("elements with an N x N matrix", elements, COUPLED_ELEMENTS, needed, _NO_MATRIX)
    require_memory(f"an N x N matrix for N = {elements:,}", needed, _NO_MATRIX)


def check_network(elements: int) -> None:
    """Refuse a dense network, of which each candidate of a search inverts its own matrix."""
    needed = _PROGRAM_BYTES + _USUAL_CANDIDATES * _COUPLING_COPIES * 8 * elements**2
    what = "elements that all drive each other"
    remedy = 'use a smaller surface, or strips with coupling="none", which cost O(N)'
    refuse_past(what, elements, NETWORK_ELEMENTS, needed, remedy)
    require_memory(f"{what}: N = {elements:,}", needed, remedy)


def check_stack(elements: int, layers: int, states: int) -> None:
    needed = _PROGRAM_BYTES + _COUPLING_COPIES * 16 * elements**2 * (layers - 1) * states
    require_memory(f"layers: {layers:,} of N = {elements:,}", needed, "use fewer, or smaller ones")


def process_bytes(
    elements: int, users: int, feeds: int, states: int = 1, *, coupled: bool, draws: int
) -> float:
    """The peak of a process that samples and solves so many draws, as the benchmark `sizes` has."""
    shape = (elements, users, feeds, states)
    solving = draw_bytes(*shape) + search_bytes(*shape)
    hardware = _FEED_COPIES * states * feeds + _COUPLING_COPIES * elements * coupled
    hardware *= 16 * elements
    return _PROGRAM_BYTES + solving + hardware + draws * result_bytes(*shape)


def count_followed(users: int, probes: int) -> int:
    """How many of the receivers a search's beams follow."""
    is_few = probes <= _FEW_PROBES and users + probes <= USERS
    return users + probes if is_few else max(users, 1)


def counted_users(users: int, probes: int, beams: int) -> int:
    """What counts as K + G in the sizes. Too many probes or beams are refused as such."""
    if probes > PROBES:
        raise ValueError(
            f"probes: {probes:,} is past the limit of {PROBES:,}; use fewer probes or targets"
        )
    if users <= USERS < beams:
        raise ValueError(
            f"beams: {beams:,} is past the limit of {USERS}. By default every probe gets one, but "
            "an optimum needs no more than there are feeds; set extra_beams to fewer"
        )
    return max(count_followed(users, probes), beams)


def check_sizes(
    elements: int, feeds: int, users: int, *, coupled: bool, draws: int = 1, states: int = 1
) -> None:
    """Refuse a surface or a number of users past the limits, or past this machine's memory."""
    needed, one_draw, in_all = (
        process_bytes(elements, users, feeds, s, coupled=coupled, draws=n)
        for s, n in ((1, 1), (states, 1), (states, draws))
    )
    refuse_past("elements", elements, ELEMENTS, needed, "use a smaller surface")
    smaller = _NO_MATRIX if coupled else "use fewer elements or feeds"
    if coupled:
        check_coupling_matrix(elements)
    refuse_past("feeds", feeds, FEEDS, needed, "use fewer feeds")
    refuse_past("users (id_users + eh_users)", users, USERS, needed, "serve fewer at once")
    require_memory(f"elements: N = {elements:,} with L = {feeds:,}", needed, smaller)
    fewer = "use fewer subcarriers or states, such as every tenth, or a smaller surface"
    require_memory(f"subcarriers or states: {states:,} at N = {elements:,}", one_draw, fewer)
    require_memory(f"draws: {draws:,} at once", in_all, "use fewer draws, or a sweep")
