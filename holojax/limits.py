"""Sizes past which holojax refuses at once, before it allocates anything."""

ELEMENTS = 65_536
COUPLED_ELEMENTS = 16_384
FEEDS = 4_096
USERS = 128
SWEEP_POINTS = 10_000
RESULTS = 1_000_000_000
ARRAY_BYTES = 16 * 2**30


def size(n_bytes: float) -> str:
    """A number of bytes in words."""
    for unit in ("B", "kB", "MB", "GB"):
        if n_bytes < 1000:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:,.1f} TB"


def refuse_past(what: str, amount: int, limit: int, n_bytes: float, remedy: str) -> None:
    """Raise if the amount is past its limit, with the memory it would need."""
    if amount > limit:
        raise ValueError(
            f"{what}: {amount:,} is past the limit of {limit:,} and would need about "
            f"{size(n_bytes)} of memory; {remedy}"
        )


def check_sizes(elements: int, feeds: int, users: int, *, coupled: bool) -> None:
    """Refuse a surface or a number of users past the limits."""
    per_draw = 16 * (elements * (feeds + users) + 16 * 16 * (elements + 2 * users**2))
    matrices = 3 * 16 * elements**2 if coupled else 0
    refuse_past("elements", elements, ELEMENTS, per_draw + matrices, "use a smaller surface")
    if coupled:
        remedy = "use a smaller surface, or no coupling"
        refuse_past("elements with coupling", elements, COUPLED_ELEMENTS, matrices, remedy)
    refuse_past("feeds", feeds, FEEDS, per_draw + 16 * feeds**2, "use fewer feeds")
    refuse_past("users (id_users + eh_users)", users, USERS, per_draw, "serve fewer at once")
