"""Which of a file's users decode, and which harvest."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from holojax.runtime import checks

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


def choose(counts: list[int], decode: Users, harvest: Users, standard: bool) -> list[Chosen]:
    """The information users and the harvesting users, from one array of users or from two."""
    first, last, apart = counts[0], counts[-1], len(counts) == 2
    everyone = decode is None and (apart or (harvest is None and (standard or first == 1)))
    if decode is None and not everyone:
        raise ValueError(
            f"the file has {first} users; say which are served, as in --decode 0,1 --harvest 2,3"
        )
    decoding = list(range(first)) if everyone else indices("decode", decode, first)
    all_harvest = apart and harvest is None
    harvesting = list(range(last)) if all_harvest else indices("harvest", harvest, last)
    lists = [decoding, harvesting] if apart else [decoding + harvesting]
    if not decoding or any(len(set(users)) < len(users) for users in lists):
        raise ValueError(
            "decode must list at least one user, and no user may be listed twice in "
            "decode and harvest"
        )
    return [Chosen(decoding, first), Chosen(harvesting, last)]
