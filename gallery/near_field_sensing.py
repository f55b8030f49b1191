"""The Cramér-Rao bound on a near target's range and angle, while one user gets its rate."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class PositionError(hj.Objective):
    gram: complex  # of the three probes' channels
    echo: float = 1e6  # twice the echo's gain times the symbols, over the noise
    minimise, title, unit = True, "Bound on the position", "wavelengths²"

    def value(self, e):
        y = e.signals[1:]  # the echo is a yᵀ, and its slope ȧ yᵀ + a ẏᵀ
        parts = jnp.eye(3)[..., None] * y[None, None, 0]
        parts = parts.at[1:, 0].set(y[1:])
        m = jnp.einsum("iab,ac,jcb->ij", parts.conj(), self.gram, parts)
        f = self.echo * (m[1:, 1:] - m[1:, :1] * m[:1, 1:] / m[0, 0]).real
        return (f[0, 0] + f[1, 1]) / (f[0, 0] * f[1, 1] - f[0, 1] ** 2)


def steering(place):
    """At a range and an angle, of 16 elements half a wavelength apart."""
    x = (jnp.arange(16) - 7.5) / 2
    distance = jnp.sqrt(place[0] ** 2 + x**2 - 2 * place[0] * x * jnp.sin(place[1]))
    return jnp.exp(-2j * jnp.pi * (distance - place[0]))


def pose(draws):
    places = np.random.default_rng(0).uniform([8, -0.8], [20, 0.8], (draws, 2))
    slopes = jax.vmap(jax.jacfwd(steering))(places)
    probes = jnp.stack(
        [jax.vmap(steering)(places), slopes[..., 0], slopes[..., 1] / places[:, :1]], 1
    )
    line = hj.Scenario(
        elements=(1, 16), pitch=0.5, feeds=4, id_users=1, eh_users=0, coupling="none"
    )
    objective = PositionError(gram=hj.PerDraw(probes.conj() @ probes.mT))
    return line.sample(0, draws).replace(
        h_probe=probes, extra_beams=1, rate_floor=3.0, objective=objective
    )


def show(problem):
    floors = np.linspace(1, 5, 5)
    bounds = hj.solve(problem.replace(rate_floor=floors[:, None, None])).objective
    plt.plot(floors, np.median(bounds, 1) ** 0.5, "o-")
    plt.gca().set(xlabel="Rate floor (bit/s/Hz)", ylabel="Median error bound (wavelengths)")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
