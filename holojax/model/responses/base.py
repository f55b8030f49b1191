"""What an element's response is."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from holojax.kernels.lanes import Cx
from holojax.kernels.numerics import over_any_batch
from holojax.kernels.turns import phasor
from holojax.runtime.pytree import Record


class Response(Record):
    """How an element turns its setting ψ in [0, 1] into the complex weight q.

    A user with channel h hears hᴴ C diag(q) Q w. For an element of your own, subclass this and
    write `weight`. Declare its parameters as in a dataclass: they are passed by keyword, a new
    value does not recompile, and the optimum is differentiable in them. Each is one number, one
    for each element, or a table that `weight` reads. All draws share them.

    Attributes:
        periodic: set it to True if ψ = 1 is the same setting as ψ = 0. The search then passes
            from one to the other, and a grid of `bits` leaves out 1.
    """

    periodic: ClassVar[bool] = False

    def weight(self, psi: Array, frequency: Array) -> Array:
        """The weights `[N]`, in `jax.numpy`. Each depends on its own element's setting alone.

        Args:
            psi: `[N]`, the settings.
            frequency: one number, the frequency over the carrier's.
        """
        raise NotImplementedError(f"{type(self).__name__} needs weight(self, psi, frequency)")


class Circle(Response):
    """q = centre + radius · exp(2πjψ), which the solvers treat in closed form."""

    periodic: ClassVar[bool] = True
    centre: ClassVar[complex]
    radius: ClassVar[float]

    def weight(self, psi: Array, frequency: Array) -> Array:
        return self.along(phasor(psi)).complex()

    def along(self, direction: Cx) -> Cx:
        """The weight that lies in this direction from the centre."""
        u = direction * self.radius
        return Cx(u.re + self.centre.real, u.im + self.centre.imag)


@over_any_batch
def weights(response: Response, psi: Array, frequency: Any) -> Array:
    """q `[..., N]`, complex, at settings `[..., N]` and frequencies `[...]` or None."""
    if response.periodic:
        psi = psi - jnp.floor(psi)
    else:  # just inside the ends, where a root would have no slope
        eps = jnp.finfo(psi.dtype).eps
        psi = psi + lax.stop_gradient(jnp.where(psi == 0, eps**2, jnp.where(psi == 1, -eps, 0)))

    def one_draw(psi: Array, frequency: Array) -> Array:
        return _checked(response, psi, frequency).astype(jnp.result_type(psi, jnp.complex64))

    frequency = jnp.asarray(1 if frequency is None else frequency, psi.dtype)
    return jnp.vectorize(one_draw, signature="(n),()->(n)")(psi, frequency)


def _checked(response: Response, psi: Array, frequency: Array) -> Array:
    name = f"response: {type(response).__name__}.weight"
    try:
        q = response.weight(psi, frequency)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"{name} must be written with jax.numpy, and with jnp.where in place of if"
        ) from error
    if not hasattr(q, "shape") or q.shape != psi.shape:
        got = f"shape {q.shape}" if hasattr(q, "shape") else type(q).__name__
        raise ValueError(
            f"{name} must return one weight for each element, shape {psi.shape} as psi has, got "
            f"{got}. It sees one draw; for a value of your own for each draw, map solve with "
            "jax.vmap"
        )
    return jnp.asarray(q)
