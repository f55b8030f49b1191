"""Which of a file's users decode, and which harvest."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from holojax.runtime import checks

STANDARD = ("h_id", "h_eh", "h_probe")
"""The names that say what an array's users do, and which axes it has."""
Users = str | int | Sequence[int] | None


class Chosen(NamedTuple):
    """The indices of some users, among the `available` ones of their array."""

    indices: list[int]
    available: int


def indices(name: str, users: Users, available: int) -> list[int]:
    if isinstance(users, str):
        plain = re.sub(r"\s*(-|–|\.\.)\s*", "-", users.strip().strip("[]()"))
        spans = [re.fullmatch(r"(\d+)(?:-(\d+))?", p) for p in re.split(r"[,;\s]+", plain) if p]
        ends = [(int(s[1]), int(s[2] or s[1])) for s in spans if s]
        if len(ends) < len(spans) or any(first > last for first, last in ends):
            raise ValueError(f"{name}: cannot read {users!r}; list users as in 0,1 or 0-3")
        users = [i for a, b in ends for i in range(a, min(b, max(available, a)) + 1)]
    listed = () if users is None else [users] if isinstance(users, int) else users
    return [checks.count(f"{name} (users count from 0)", i, 0, available - 1) for i in listed]


def choose(
    counts: list[int], decode: Users, harvest: Users, role: str, *, listens: bool
) -> list[Chosen]:
    """The information users and the harvesting users, from one array of users or from two.

    Args:
        role: what the first array is called. `h_id`, `h_eh` and `h_probe` say what its users do.
        listens: whether some of its users were chosen as probes.
    """
    first, last, apart = counts[0], counts[-1], len(counts) == 2
    is_unsaid = decode is None and harvest is None and not listens
    if is_unsaid and not (apart or first == 1 or role in STANDARD):
        raise ValueError(
            f"the file has {first} users; say which are served, as in --decode 0,1 --harvest 2,3"
        )
    decodes = apart or (harvest is None and role == "h_id")
    decodes |= is_unsaid and role not in STANDARD
    decoding = [*range(first)] if decode is None and decodes else indices("decode", decode, first)
    all_harvest = harvest is None and (apart or (is_unsaid and role == "h_eh"))
    harvesting = [*range(last)] if all_harvest else indices("harvest", harvest, last)
    lists = [decoding, harvesting] if apart else [decoding + harvesting]
    if any(len(set(users)) < len(users) for users in lists):
        raise ValueError("no user may be listed twice in decode and harvest")
    if not (decoding or harvesting or listens or role == "h_probe"):
        raise ValueError("decode, harvest or probe must list at least one user")
    return [Chosen(decoding, first), Chosen(harvesting, last)]
