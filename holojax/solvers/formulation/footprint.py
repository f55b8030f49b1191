"""What some kinds of problem hold beyond the paper's. `benchmarks.gpu_check` judges the counts."""

from holojax.kernels.sizes import Work
from holojax.model.surfaces.base import SurfacePart, count_settings
from holojax.solvers.formulation.element import DIRECTIONS, ENTRIES, SAMPLES

_CHOICE_COPIES = 4
"""To choose from a table, a GPU writes out each entry's score, setting and complex weight."""
_TABLE_PARTS, _WEIGHT_PARTS = 3, 2
"""The real numbers in an entry of a table, and in a weight."""
_SURVEY_COPIES = 6
"""Real arrays of the size of a response's samples."""
_COUPLING_COPIES = 12
"""Real arrays of the size of a draw's own C_M."""
_MATRIX_COPIES = 4
"""Real arrays of the sizes of Q and of B in a candidate, where the budget has a matrix B."""
_RECEIVER_COPIES, _SETTING_COPIES = 16, 60
"""Real arrays of the size of a receiver's channel and of a setting, as in `limits.draw_bytes`."""
_SURFACE_COPIES = 6
"""Real arrays of the size of what a surface says that it holds."""


def with_extras(
    work: Work,
    *,
    has_table: bool,
    has_frequency: bool,
    has_couplings: bool,
    has_matrix: bool,
    surface: SurfacePart | None,
    receivers: int = 0,
    variables: int = 0,
    has_own_matrices: bool = False,
) -> Work:
    """The work, with the further numbers that a draw and a candidate of the screen hold.

    Args:
        has_table: whether the screen chooses the weights from a table.
        has_frequency: whether each draw has a frequency, and so any table is its own.
        has_couplings: whether each draw has its own C_M.
        has_matrix: whether the budget counts the radiated power.
        receivers: K + G + M, where that is more than the work's users.
        variables: the free entries of the user's own.
        has_own_matrices: whether each beam has its own Γ, as under a mask.
    """
    elements, users, feeds, states = work.shape
    per_draw = has_couplings * _COUPLING_COPIES * states * elements**2
    per_candidate = has_matrix * _MATRIX_COPIES * states * feeds * (elements + feeds)
    per_draw += _RECEIVER_COPIES * states * max(receivers - users, 0) * (elements + feeds + users)
    per_draw += (
        _SETTING_COPIES * variables
        + bool(variables) * _RECEIVER_COPIES * states * receivers * elements
    )
    per_draw += has_own_matrices * _RECEIVER_COPIES * states * users * (users + feeds) ** 2
    if surface is not None:
        own = _SURFACE_COPIES * states * surface.lane_numbers(elements, feeds)
        per_draw, per_candidate = per_draw + own, per_candidate + own
        elements = count_settings(surface, elements, feeds)
    if has_table:
        per_candidate += _CHOICE_COPIES * ENTRIES * elements
    if has_table and has_frequency and states > 1:
        per_draw += (_SURVEY_COPIES * SAMPLES + _CHOICE_COPIES * ENTRIES * states) * elements
    elif (
        has_table and has_frequency
    ):  # it chooses for every direction, and each candidate has a copy
        per_draw += _CHOICE_COPIES * ENTRIES * DIRECTIONS * elements
        per_candidate += (_TABLE_PARTS * ENTRIES + _WEIGHT_PARTS * DIRECTIONS) * elements
    return work._replace(more_per_draw=per_draw, more_per_candidate=per_candidate)


def of_bound(work: Work, *, has_frequency: bool) -> Work:
    """The bound's two lanes for each draw. They share its samples of the response, and no table."""
    samples = has_frequency * _SURVEY_COPIES * SAMPLES * work.elements
    return Work(2 * work.draws, *work.shape, more_per_draw=samples // 2)
