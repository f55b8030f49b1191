"""Channels that follow the variables."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from holojax.model import per_draw
from holojax.model.own_code import clear_errors, in_each_lane
from holojax.model.variables import Entry, by_name
from holojax.runtime.pytree import Record


class Link(Record):
    """The channels as a function of the problem's `variables`, such as the antennas' positions.

    Subclass it and write `channels` in `jax.numpy`; JAX gives its derivatives. Its parameters are
    declared as those of an `Objective` are, and one that differs between draws is a `PerDraw`. Any
    coupling acts on what it returns.

    Example:
        >>> import jax.numpy as jnp
        >>> import numpy as np
        >>> import holojax as hj
        >>> class Moving(hj.Link):  # antennas on a line, and a direction for each user
        ...     sines: float
        ...     def channels(self, h, v):
        ...         return h * jnp.exp(2j * jnp.pi * jnp.outer(self.sines, v["x"]))
        >>> problem = hj.Problem(
        ...     h_id=np.ones((2, 4)), power=1.0, noise=0.1, link=Moving(sines=[0.1, 0.4]),
        ...     variables={"x": hj.Variable(shape=4, low=0, high=4)},
        ... )
        >>> print(hj.solve(problem).sum_rate.round(2))  # 2 log₂(21): no interference is left
        8.78
    """

    def channels(self, h: Array, v: dict[str, Array]) -> Array:
        """One draw's channels, or with `shared_psi` one state's. It should be smooth.

        Args:
            h: `[K+G+M, N]`, the problem's `h_id`, `h_eh` and `h_probe`. The result has its shape.
            v: the variables, by name.
        """
        raise TypeError(f"link: {type(self).__name__} needs channels(self, h, v)")


def checked_link(link: Any) -> Link | None:
    if isinstance(link, type):
        raise TypeError(f"link must be an instance: write {link.__name__}()")
    if not isinstance(link, Link | None):
        raise TypeError(
            f"link must be an instance of your subclass of holojax.Link, got {type(link).__name__}"
        )
    return link


def of_one_draw(link: Link, h: Array, v: dict[str, Array]) -> Array:
    name = f"link: {type(link).__name__}.channels"
    with clear_errors(name, v), jax.numpy_rank_promotion("allow"):
        found = link.channels(h, v)
    if getattr(found, "shape", None) != h.shape:
        got = f"shape {found.shape}" if hasattr(found, "shape") else type(found).__name__
        raise ValueError(
            f"{name} must return the shape of one draw's h, [K+G+M, N] = {h.shape}, got {got}. "
            "Wrap a field that differs between draws in PerDraw, with by_state=True if it differs "
            "between states too"
        )
    return jnp.asarray(found, h.dtype)


def in_lanes(link: Link, layout: tuple[Entry, ...], h: Array, values: Array | None) -> Array:
    """`[K+G+M, N, lanes]`. The link's own arrays for each draw, and `values`, are in lanes too."""

    def one(lane: tuple[Array, Array | None, list[Array]]) -> Array:
        return of_one_draw(per_draw.in_one_draw(link, lane[2]), lane[0], by_name(layout, lane[1]))

    return in_each_lane(one, (h, values, [x.array for x in per_draw.named(link).values()]))
