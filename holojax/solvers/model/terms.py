"""The objective and the constraints of a general problem, as functions of a design's powers.

The *rows* are the objective, which is maximised, and then the constraints, each of which must be
at least 0. Ours are relative misses of square roots: one tolerance suits them all, and their
slopes do not vanish where a beam has died.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from holojax.kernels.lanes import Cx, grand_total, to_lanes, total
from holojax.kernels.numerics import nonzero, root
from holojax.model.metrics import Evaluation
from holojax.solvers.model import constraints, objective
from holojax.solvers.model.extras import Lists
from holojax.solvers.model.goal import Function, Goal
from holojax.solvers.model.scaled import Scaled
from holojax.solvers.model.signal import SignalModel
from holojax.solvers.model.waveguide import Waveguide


class Levels(NamedTuple):
    """The powers that the rows read, in lanes. Each is in proportion to ‖W‖²; None if unread.

    Attributes:
        received: `[K+G, beams]`, with what the channel error adds.
        spent: the share of the budget.
        feeds: `[L]`.
        doubt: `[G]`, z √(error/2) ‖X yᴴ‖.
    """

    received: Array
    spent: Array
    feeds: Array | None
    radiated: Array | None
    doubt: Array | None


class Kinds(NamedTuple):
    """Something for each constraint, by its kind. `fairness` says that each υR is at least t."""

    floors: Any
    rates: Any
    feeds: Any
    own: Any
    fairness: Any


class Terms(NamedTuple):
    """Some draws of a general problem, one per lane."""

    model: SignalModel
    lists: Lists
    coupling: Waveguide | None
    goal: Goal

    @staticmethod
    def of(scaled: Scaled) -> "Terms":
        assert scaled.extras is not None
        c = scaled.extras.coupling
        coupling = None if c is None else Waveguide(Cx.of(c if c.ndim == 2 else to_lanes(c)))
        return Terms(scaled.model(), to_lanes(scaled.extras.lists), coupling, scaled.extras.goal)

    @property
    def has_error(self) -> bool:
        return self.lists.id_error is not None or self.lists.eh_margin is not None

    @property
    def reads_feeds(self) -> bool:
        return self.lists.feed_limit is not None or self.goal.has_functions

    @property
    def scale_free(self) -> bool:
        """Whether only the shape of ψ counts."""
        return self.model.budget.scale_free and not self.reads_feeds

    @property
    def counts(self) -> Kinds:
        own, k = self.goal.constraints, self.model.k
        return Kinds(
            len(self.model.floors),
            0 if self.lists.rate_floor is None else k,
            0 if self.lists.feed_limit is None else len(self.lists.feed_limit),
            0 if own is None else own.program.jaxpr.outvars[0].aval.shape[0],
            k * (self.goal.name == "min_rate"),
        )

    def split(self, x: Array) -> Kinds:
        """`[constraints, ...]` by kind."""
        ends = [sum(self.counts[:i]) for i in range(len(self.counts) + 1)]
        return Kinds(*(x[a:b] for a, b in itertools.pairwise(ends)))

    def levels(self, y: Cx, w: Cx, psi: Array, log_power: Array) -> Levels:
        """Of the beams `w`, which deliver `y`, when scaled to spend exp(`log_power`)."""
        model, k = self.model, self.model.k
        received, feeds, radiated, doubt = y.abs2(), None, None, None
        if self.reads_feeds:
            feeds = total(w.abs2(), 1)
        if self.has_error or self.goal.has_functions:
            x = model.feed.spread(w) * psi[:, None]
            radiated = grand_total(x.abs2()) if self.goal.has_functions else None
            x = x if self.coupling is None else self.coupling.spread(x)
        if self.lists.id_error is not None:
            added = self.lists.id_error[:, None] * total(x.abs2())
            received = jnp.concatenate([received[:k] + added, received[k:]])
        spent = nonzero(model.power(w, psi))
        if self.lists.eh_margin is not None:
            doubt = self.lists.eh_margin * root(total((x @ y[k:].H).abs2()))
        factor = jnp.exp(log_power) / spent
        found = jax.tree.map(lambda a: a * factor, Levels(received, spent, feeds, radiated, doubt))
        return found._replace(spent=jnp.exp(log_power))

    def rows(self, levels: Levels, t: Array) -> Array:
        """`[1 + constraints, lanes]`. `t` is the least rate that max-min aims for."""
        model, lists, name = self.model, self.lists, self.goal.name
        rates = objective.rates(model, levels.received)
        harvested = constraints.harvested(model, levels.received)
        assured = root(harvested)
        if levels.doubt is not None:
            assured -= levels.doubt / nonzero(assured)
        found = [_above(assured, root(model.floors))]
        if lists.rate_floor is not None:
            found.append(_above(root(rates), root(lists.rate_floor)))
        if lists.feed_limit is not None and levels.feeds is not None:
            found.append(1 - root(levels.feeds / lists.feed_limit))
        if self.goal.constraints is not None:
            found.append(self._apply(self.goal.constraints, levels, rates, found))
        if name == "min_rate":
            found.append(model.weights * rates - t)

        if self.goal.objective is not None:
            value = self._apply(self.goal.objective, levels, rates, found)[0]
        elif name == "harvest":
            shares = lists.harvest_unit / nonzero(total(lists.harvest_unit))
            value = jnp.log(nonzero(total(shares * harvested)))
        elif name == "power":
            value = -jnp.log(levels.spent)
        else:
            value = t if name == "min_rate" else total(model.weights * rates)
        return jnp.concatenate([value[None], *found])

    def least_rate(self, levels: Levels) -> Array:
        return (self.model.weights * objective.rates(self.model, levels.received)).min(0)

    def _apply(self, f: Function, levels: Levels, rates: Array, found: list[Array]) -> Array:
        assert levels.feeds is not None and levels.radiated is not None
        bits, feeds = rates / math.log(2), levels.feeds * self.lists.feed_unit
        e = Evaluation(
            sinr=jnp.divide(*objective.signal_and_noise(self.model, levels.received)),
            rates=bits,
            sum_rate=total(self.model.weights * bits),
            harvested=constraints.harvested(self.model, levels.received) * self.lists.harvest_unit,
            floors_met=found[0] >= 0,
            feed_power=total(feeds),
            radiated_power=levels.radiated * self.lists.radiated_unit,
            feasible=(found[0] >= 0).all(0),
            feed_powers=feeds,
        )
        return jax.vmap(f, -1, -1)(e)


def _above(value: Array, floor: Array) -> Array:
    return jnp.where(floor > 0, value / nonzero(floor) - 1, 1)


def jacobian(f: Callable[..., Array], *point: Any) -> tuple[Array, Any]:
    """`f`'s rows, and each row's gradient, behind a first axis over the rows."""
    rows, pull_back = jax.vjp(f, *point)
    each = jnp.eye(len(rows), dtype=rows.dtype)[..., None] * jnp.ones_like(rows[0])
    return rows, jax.vmap(pull_back)(each)


def per_row(tree: Any) -> Array:
    """`[rows, lanes]`: the sum over all else of leaves `[rows, ..., lanes]`."""
    flat = [x.reshape(len(x), -1, x.shape[-1]) for x in jax.tree.leaves(tree) if x.size]
    return total(jnp.concatenate(flat, 1), 1)


def sensitivities(levels: Levels, slopes: Levels) -> Array:
    """`[rows, lanes]`: the size of each row's terms, which gives it a unit."""
    return per_row(jax.tree.map(lambda x, slope: jnp.abs(x * slope), levels, slopes))
