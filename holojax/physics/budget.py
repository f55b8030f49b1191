"""The power budget, the further limits on rates and feeds, and which beams there are."""

from typing import Any

from holojax.model.budgets import BUDGETS
from holojax.model.problem import RULES
from holojax.physics.declarations import BeamMask, Choice, Count, Number, parameter
from holojax.physics.users import UserFields


class BudgetFields(UserFields):
    """What a design may spend, and what it must give each information user."""

    power: Any = parameter(
        "W", Number(*RULES["power"]), "P_t, the power budget", default=1e-2, written="10dBm"
    )
    power_limit: str = parameter(
        "", Choice(tuple(BUDGETS)), "what the budget limits", default="feed"
    )
    feed_limit: Any = parameter(
        "W",
        Number(*RULES["feed_limit"], per="feeds", optional=True),
        "the most power on a feed",
        default=None,
    )
    rate_floor: Any = parameter(
        "bit/s/Hz",
        Number(*RULES["rate_floor"], per="id_users", optional=True),
        "the least rate of an information user",
        default=None,
    )
    extra_beams: int | None = parameter(
        "1",
        Count(0, optional=True),
        "the most beams beyond the information users'; one for each other receiver if none",
        default=None,
    )
    beam_mask: Any = parameter(
        "",
        BeamMask(),
        "which feeds carry which beams; diagonal has no digital precoder; or a matrix in Python",
        default=None,
    )
