"""Candidates that begin on the nulls which equalities ask for, and stay there.

A null can cost nearly all of the gain, so a candidate that only drew near it would be misjudged.
"""

from jax import Array

from holojax.kernels.lanes import total
from holojax.kernels.numerics import by_precision
from holojax.solvers.formulation.terms import Terms
from holojax.solvers.joint.refine import coordinates
from holojax.solvers.joint.refine.coordinates import Snapshot

_ROUNDING = (1e-9, 1e-4)
"""Of a row, in float64 and float32."""


def projected(terms: Terms, at: Snapshot) -> tuple[Snapshot, Array | None]:
    """The design with those signals at 0, and `[followed receivers, beams]` which they are.

    A null is an equality that reads one signal, and is in proportion to it.
    """
    if terms.equalities is None or "signals" not in terms.reads:
        return at, None
    slopes, states, followed = terms.slopes(at.levels, at.t), terms.model.states, at.gram.shape[0]
    assert slopes.levels.amplitudes is not None
    is_read = slopes.levels.amplitudes["signals"][1:].abs2() > 0
    rows, read = slopes.rows[1:], terms.per_row(is_read.astype(at.power.dtype))
    is_linear = abs(2 * slopes.overall[1:] - rows) <= by_precision(rows, *_ROUNDING) * abs(rows)
    is_null = states.each(terms.equalities & is_linear & (read == 1))
    nulls = total((is_read & is_null[:, None, None]).astype(rows.dtype))[:followed] > 0
    z = at.point.z - coordinates.least_norm(at.gram, at.y[:followed] * nulls)
    point = at.point._replace(z=terms.model.structure.of_following(z))
    return coordinates.snapshot(terms, point), nulls
