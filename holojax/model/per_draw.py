"""`PerDraw`: a field of a user's goal, surface or link that differs between draws."""

import copy
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from holojax.kernels.lanes import batch_in_lanes
from holojax.runtime import checks
from holojax.runtime.pytree import Record, static

Tree = TypeVar("Tree")


class PerDraw(Record):
    """Marks a field of your goal, surface or link as having a value for each draw.

    The array leads with as many axes as the problem's batch has without it, and your methods see
    one draw's value. It may be real, complex or whole. The optimum is differentiable in it, and
    NaN or inf marks that draw as `INVALID`.

    Attributes:
        array: `[*batch, ...]`.
        by_state: with `shared_psi`, whether the axis of the states follows those of the draws. A
            link or a surface then sees one state's value. A goal always sees all the states.

    Example:
        >>> import numpy as np
        >>> import holojax as hj
        >>> class FirstRate(hj.Constraint):
        ...     least: float
        ...     def slack(self, e):
        ...         return e.rates[0] - self.least
        >>> floors = FirstRate(least=hj.PerDraw(np.arange(8) / 2))
        >>> hj.solve(hj.Scenario().sample(0, 8), constraints=floors).constraint_price.shape
        (8, 1)
    """

    array: Any
    by_state: bool
    draw_shape: tuple[int, ...] | None = static(default=None)
    kind: str = ""

    def __init__(self, array: Any, *, by_state: bool = False) -> None:
        array = checks.numeric("the array of a PerDraw", array, real=False)
        self.settle(array=array, by_state=bool(by_state), draw_shape=None, kind=array.dtype.kind)

    def replace(self, **changes: Any) -> Self:
        """A new one with `array` or `by_state` changed."""
        return type(self)(**{"array": self.array, "by_state": self.by_state} | changes)

    def __repr__(self) -> str:
        return f"PerDraw({self.array!r})"


def _is_one(x: Any) -> bool:
    return isinstance(x, PerDraw)


def shape_of(each: PerDraw) -> tuple[int, ...]:
    """Of one draw's value, once it is `placed`."""
    assert each.draw_shape is not None
    return each.draw_shape


def holding(each: PerDraw, array: Any) -> PerDraw:
    other = copy.copy(each)
    other.settle(array=array)
    return other


def of_shape(array: Array, shape: tuple[int, ...]) -> PerDraw:
    """One whose leading axes are known to be a problem's batch, with its states."""
    found = PerDraw(array)
    found.settle(draw_shape=shape)
    return found


def named(tree: Any, *, is_placed: bool = True) -> dict[str, PerDraw]:
    """Those in a tree, by their paths."""
    if tree is None or isinstance(tree, str):
        return {}
    leaves = jax.tree.leaves_with_path(tree, is_leaf=_is_one)
    found = {jax.tree_util.keystr(path): x for path, x in leaves if _is_one(x)}
    return {name: x for name, x in found.items() if (x.draw_shape is not None) == is_placed}


def changed(f: Callable[[str, PerDraw], Any], tree: Tree) -> Tree:
    """The tree with `f(path, each)` in the place of each."""
    if not any(map(_is_one, jax.tree.leaves(tree, is_leaf=_is_one))):
        return tree

    def one(path: Any, x: Any) -> Any:
        return f(jax.tree_util.keystr(path), x) if _is_one(x) else x

    return jax.tree.map_with_path(one, tree, is_leaf=_is_one)


def with_arrays(f: Callable[[Array], Array], tree: Tree) -> Tree:
    return changed(lambda _, each: holding(each, f(each.array)), tree)


def in_lanes(tree: Tree, batch: tuple[int, ...]) -> Tree:
    return changed(lambda _, x: holding(x, batch_in_lanes(x.array, len(shape_of(x)), batch)), tree)


def of_kind(kind: str, value: Any) -> Any:
    """One draw's value. A problem holds whole numbers as floats, which can mark a bad draw."""
    return value.astype({"b": bool, "i": np.int32, "u": np.int32}.get(kind, value.dtype))


def in_one_draw(tree: Tree, values: Iterable[Any] | None = None) -> Tree:
    """With these values in their places, in the order of `named`; by default with zeros."""
    given = iter(values or ())

    def value(_: str, each: PerDraw) -> Any:
        if values is None:
            return of_kind(
                each.kind, np.zeros(shape_of(each), complex if each.kind == "c" else float)
            )
        return of_kind(each.kind, next(given))

    return changed(value, tree)


def placed(
    owner: str, tree: Tree, batch: tuple[int, ...], like: Array, *, states: bool, is_goal: bool
) -> Tree:
    """With each one's leading axes lined up with a batch, in the precision of a complex array.

    With `states`, the batch ends in theirs. One that has no such axis gets one of length 1.
    """

    def one(path: str, each: PerDraw) -> PerDraw:
        if each.draw_shape is not None:
            return each
        lacks_states = states and (is_goal or not each.by_state)
        own, x = batch[: len(batch) - lacks_states], each.array
        lead, shape = x.shape[: len(own)], x.shape[len(own) :]
        if len(lead) < len(own) or any(
            a != b and 1 not in (a, b) for a, b in zip(lead, own, strict=True)
        ):
            raise ValueError(
                f"{owner}{path} is a PerDraw of shape {x.shape}, which must lead with the batch's "
                f"axes {own}; leave PerDraw out for a value that all draws share"
            )
        dtype = like.dtype if each.kind == "c" else jnp.finfo(like.dtype).dtype
        with np.errstate(over="ignore"):  # inf marks that draw
            found = holding(each, x.astype(dtype).reshape(lead + (1,) * lacks_states + shape))
        found.settle(draw_shape=shape)
        return found

    return changed(one, tree) if named(tree, is_placed=False) else tree


def refuse_in(name: str, tree: Tree) -> Tree:
    """For a field of a scenario, which has no batch."""
    if paths := [*named(tree), *named(tree, is_placed=False)]:
        raise ValueError(
            f"{name}{paths[0]} is a PerDraw, but a Scenario has no draws yet; put it in the "
            "Problem that your subclass's sample returns"
        )
    return tree
