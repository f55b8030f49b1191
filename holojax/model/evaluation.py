"""What `evaluate` returns, and what a goal reads."""

from typing import Any

from jax import Array
from jaxtyping import Bool, Complex, Float

from holojax.model.shapes import FlagPerDraw, FloatPerDraw, PerEhUser, PerIdUser
from holojax.runtime.pytree import Record
from holojax.text import summaries


class Evaluation(Record):
    """What a design achieves on some channels.

    Attributes:
        sinr: `[..., K]`, linear. With `shared_psi`, the one that would give the mean rate.
        rates: `[..., K]`, bit/s/Hz.
        sum_rate: `[...]`, weighted, in bit/s/Hz, whether or not the design is feasible.
        harvested: `[..., G]`, watts; as in `Solution`.
        floors_met: `[..., G]`, whether each harvesting user gets its floor; with `eh_error`,
            as often as `outage` asks.
        feed_power: `[...]`, ‖W‖² in watts.
        radiated_power: `[...]`, in watts; as in `Solution`.
        feasible: `[...]`, whether every constraint of the problem holds.
        feed_powers: `[..., L]`, the watts on each feed.
        signals: `[..., K+G+M, beams]`, hᴴ C X in √W: what each information user, harvesting
            user and probe hears from each beam. No channel error, efficiency or splitter is in it.
        w: `[..., L, beams]`, the beams in √W.
        psi: `[..., N]`, the settings.
        emitted: `[..., N, beams]`, X = ΨQW or TW in √W, what the elements send. With `shared_psi`,
            this, `signals` and `w` have the states' axis S before their last two.
        noise: `[..., K]`, the watts of each information user's noise, with its circuit's.
        draw_values: `[..., V]`, the problem's own. V is 0 if it has none.
        reflected_power: `[...]`, the watts that return to the feeds. This and the next two are
            None unless the surface accounts for its power, as in `Solution`.
        residual_power: `[...]`, the watts that are left at the strips' ends.
        dissipated_power: `[...]`, the watts that are lost as heat.
        q: `[..., settings]`, the complex weights. With states, this and `transfer` have S too.
        transfer: `[..., N, L]`, T or ΨQ, so that X = T W. A goal always has it, but `evaluate`
            leaves out one of over 4,096 entries that is over 8 times the size of `emitted`.
        variables: the problem's own unknowns, by name, `[..., *shape]` each; None if it has none.
    """

    sinr: PerIdUser
    rates: PerIdUser
    sum_rate: FloatPerDraw
    harvested: PerEhUser
    floors_met: Bool[Array, "... G"]
    feed_power: FloatPerDraw
    radiated_power: FloatPerDraw
    feasible: FlagPerDraw
    feed_powers: Float[Array, "... L"] = None  # type: ignore[assignment]
    signals: Complex[Array, "... receivers beams"] = None  # type: ignore[assignment]
    w: Complex[Array, "... L beams"] = None  # type: ignore[assignment]
    psi: Float[Array, "... settings"] = None  # type: ignore[assignment]
    emitted: Complex[Array, "... N beams"] = None  # type: ignore[assignment]
    noise: PerIdUser = None  # type: ignore[assignment]
    draw_values: Float[Array, "... V"] = None  # type: ignore[assignment]
    reflected_power: FloatPerDraw | None = None
    residual_power: FloatPerDraw | None = None
    dissipated_power: FloatPerDraw | None = None
    q: Complex[Array, "... settings"] = None  # type: ignore[assignment]
    transfer: Complex[Array, "... N L"] = None  # type: ignore[assignment]
    variables: Any = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return summaries.fields(self)
