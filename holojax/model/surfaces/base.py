"""What a surface is: to users, and to the solvers."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import Cx, grand_total
from holojax.model import per_draw
from holojax.model.own_code import Values, clear_errors, in_each_lane
from holojax.model.responses.base import Response
from holojax.model.responses.elementwise import known_weights
from holojax.model.surfaces import passivity
from holojax.model.waveguide import Waveguide
from holojax.runtime import checks
from holojax.runtime.pytree import Record

Linearised = tuple[Cx, Callable[[Cx], Cx]]


class Surface(Record):
    r"""How the elements' weights q and the feed matrix Q give the transfer matrix T.

    .. math::
        X = T(q, Q) \, W

    is what the elements send, and a user with the channel h hears hᴴ C X. This class itself is the
    paper's surface, T = diag(q) Q. For one of your own, subclass it and write `transfer` in
    `jax.numpy`; JAX gives its derivatives. Declare its parameters as in a dataclass: they are
    passed by keyword, a new value does not recompile, and the optimum is differentiable in them.
    All draws share them, unless one is a `PerDraw`. Write `transfer(self, q, feed, v)` to get the
    problem's variables too, by name.

    Example:
        >>> import jax.numpy as jnp
        >>> import holojax as hj
        >>> class Paired(hj.Surface):  # each two neighbours share one setting
        ...     def settings(self, feed):
        ...         return len(feed) // 2
        ...     def transfer(self, q, feed):
        ...         return jnp.repeat(q, 2)[:, None] * feed
        >>> hj.solve(hj.Scenario(elements="4x4", surface=Paired()).sample(0, 8)).psi.shape
        (8, 8)
    """

    def settings(self, feed: Array) -> int:
        """How many settings ψ it has, from the shape of one draw's Q `[N, L]`. By default N.

        One that follows the variables may have none.
        """
        return feed.shape[-2]

    def transfer(self, q: Array, feed: Array) -> Array:
        """T `[N, L]`, for one draw. It should be smooth.

        Args:
            q: `[settings]`, the complex weights that the response gives.
            feed: `[N, L]`, Q.
        """
        return q[:, None] * feed


class SurfacePart(Surface):
    """A surface as the solvers see it. It is not public.

    Its methods other than `transfer` take arrays with the lanes last. So do its own fields then,
    where they differ between lanes.

    Attributes:
        batched: the fields that may lead with a problem's batch axes, and how many axes of each
            belong to one draw.
        has_losses: whether it accounts for all the power that it is fed.
    """

    batched: ClassVar[dict[str, int]] = {}
    has_losses: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "transfer" in vars(cls) and "in_lanes" not in vars(cls):  # a user's, of one of ours
            for name in ("in_lanes", "linearised", "is_diagonal"):
                setattr(cls, name, getattr(SurfacePart, name))

    def reading(self, variables: Mapping[str, Any]) -> "SurfacePart":
        """With the variables' values, if its `transfer` takes them."""
        if _takes_variables(self, variables):
            raise TypeError(
                f"surface: {type(self).__name__}.transfer takes the variables, which a subclass of "
                "Network or Stack cannot; subclass Surface, and hold one of those as a field"
            )
        return self

    @property
    def reads_variables(self) -> bool:
        return False

    def is_diagonal(self) -> bool:
        """Whether it is known to be the paper's surface."""
        return False

    def check(self, feed: Array) -> None:
        """Refuse to go with this Q `[N, L]`."""

    def heard_through(self, channels: int, feed: Any) -> tuple["SurfacePart", Any]:
        """The surface and the Q that go with channels of this length, where several lengths do."""
        return self, feed

    def check_passive(self, weights: np.ndarray, response: str) -> None:
        """Refuse, or warn, if it could create power with some weights of the response so named."""

    def check_fits(self, elements: int) -> None:
        """Refuse a size that cannot be solved."""

    def lane_numbers(self, elements: int, feeds: int) -> int:
        """The complex numbers that a lane holds for `in_lanes` and its derivative."""
        return elements * feeds

    def with_batched(self, f: Callable[[Array], Array]) -> Self:
        """With `f` of each field that has a batch."""
        changed = jax.tree.map(lambda x: x, per_draw.with_arrays(f, self))
        own = {name: x for name, x in vars(self).items() if name in self.batched}
        changed.settle(**{n: f(x) for n, x in own.items() if jnp.ndim(x) > self.batched[n]})
        return changed

    def in_precision(self, like: Array) -> Self:
        """With every real or complex field in the precision of a real array."""

        def cast(x: Any) -> Any:
            if not jnp.issubdtype(kind := jnp.result_type(x), jnp.inexact):
                return x
            is_complex = jnp.issubdtype(kind, jnp.complexfloating)
            return jnp.asarray(x, jnp.result_type(like, 1j) if is_complex else like.dtype)

        return jax.tree.map(cast, self)

    def mapped(self, q: Cx, feed: Waveguide) -> Cx:
        """T `[N, L, lanes]`, from `transfer` in each lane."""
        own = {n: x for n, core in self.batched.items() if jnp.ndim(x := vars(self)[n]) > core}
        matrix = feed.matrix.complex()

        def one(lane: tuple[Array, Array | None, dict[str, Array], list[Array]]) -> Array:
            surface = jax.tree.map(lambda x: x, per_draw.in_one_draw(self, lane[3]))
            surface.settle(**lane[2])
            return surface.transfer(lane[0], matrix if lane[1] is None else lane[1])

        marked = [each.array for each in per_draw.named(self).values()]
        found = in_each_lane(one, (q.complex(), matrix if matrix.ndim > 2 else None, own, marked))
        return Cx.of(found.astype(matrix.dtype))

    def in_lanes(self, q: Cx, feed: Waveguide) -> Cx:
        """The same, for a search."""
        return self.mapped(q, feed)

    def linearised(self, q: Cx, feed: Waveguide) -> Linearised:
        """That T, and the map from a gradient in T to the gradient in q."""
        transfer, pull_back = jax.vjp(lambda q: self.in_lanes(q, feed), q)
        return transfer, lambda in_transfer: pull_back(in_transfer)[0]

    def powers(self, q: Cx, feed: Waveguide, w: Cx, emitted: Cx) -> Array:
        """`[1 or 4, lanes]`: the radiated power, and then the `LOSSES` if it `has_losses`."""
        return grand_total(emitted.abs2())[None]


class OwnSurface(SurfacePart):
    """A user's own, whose names then cannot clash with ours, with any variables that it takes."""

    surface: Surface
    variables: Any = None

    def reading(self, variables: Mapping[str, Any]) -> SurfacePart:
        takes = _takes_variables(self.surface, variables)
        return self.replace(variables=dict(variables)) if takes else self

    @property
    def reads_variables(self) -> bool:
        return bool(self.variables)

    def settings(self, feed: Array) -> int:
        return self.surface.settings(feed)

    def transfer(self, q: Array, feed: Array) -> Array:
        name, values = (
            f"surface: {type(self.surface).__name__}.transfer",
            Values(self.variables or {}),
        )
        with clear_errors(name, values), jax.numpy_rank_promotion("allow"):
            more = [values] * _takes_variables(self.surface, values)
            found = self.surface.transfer(q, feed, *more)
        if getattr(found, "shape", None) != feed.shape:
            got = f"shape {found.shape}" if hasattr(found, "shape") else type(found).__name__
            raise ValueError(
                f"{name} must return the shape of one draw's feed, [N, L] = {feed.shape}, got "
                f"{got}. It was given {len(q)} weights; for another number, write settings"
            )
        return jnp.asarray(found)


def _takes_variables(surface: Surface, variables: Mapping[str, Any]) -> bool:
    """A third argument with a default may be older than variables, and then is the user's own."""
    third = list(inspect.signature(surface.transfer).parameters.values())[2:3]
    return any(
        p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        and (p.default is p.empty or (bool(variables) and p.name in ("v", "variables")))
        for p in third
    )


def checked_surface(surface: Any) -> Surface | None:
    """The field `surface` of a problem or a scenario."""
    if isinstance(surface, type):
        raise TypeError(f"surface must be an instance: write {surface.__name__}()")
    if not isinstance(surface, Surface | None):
        raise TypeError(
            "surface must be a holojax.Network, a holojax.Stack, or an instance of your subclass "
            f"of holojax.Surface, got {type(surface).__name__}"
        )
    return None if type(surface) is Surface else surface


def part_of(surface: Surface) -> SurfacePart:
    return surface if isinstance(surface, SurfacePart) else OwnSurface(surface=surface)


def known_response(response: Response, settings: int) -> np.ndarray | None:
    """The finite weights that a response takes, if it has any and its fields have values."""
    q = known_weights(response, np.repeat(passivity.SETTINGS[:, None], settings, 1))
    return None if q is None or np.isnan(q).all() else np.unique(q[~np.isnan(q)])


def check_passive(surface: Surface, response: Response, settings: int) -> None:
    """Under `jit` or `vmap`, fields that have no value yet cannot be checked."""
    if isinstance(surface, SurfacePart) and (q := known_response(response, settings)) is not None:
        surface.check_passive(q, type(response).__name__)


def count_settings(
    surface: Surface | None, elements: int, feeds: int, *, has_variables: bool = True
) -> int:
    if surface is None:
        return elements
    feed: Any = np.broadcast_to(0j, (elements, feeds))
    count = per_draw.in_one_draw(surface).settings(feed)
    return checks.count(
        f"surface: {type(surface).__name__}.settings", count, int(not has_variables)
    )
