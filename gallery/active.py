"""An active surface of 16 elements, which amplifies its own noise and has its own budget."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import holojax as hj


class Amplifying(hj.Link):
    incident: complex
    onward: complex

    def channels(self, h, v):
        return (
            h
            + (self.onward * v["gain"][None] * jnp.exp(1j * v["phase"])[None])
            @ self.incident.conj()
        )


class SumRate(hj.Objective):
    reach: float  # of the surface's noise at each user, for a gain of 1

    def value(self, e):
        heard, added = (e.signals * e.signals.conj()).real, self.reach @ e.variables["gain"] ** 2
        return jnp.log2(
            1 + jnp.diagonal(heard) / (jnp.diagonal(heard[:, ::-1]) + e.noise + added)
        ).sum()


class SurfacePower(hj.Constraint):
    incident: complex
    most: float = 0.5

    def slack(self, e):
        lit = self.incident @ e.w
        return self.most - ((lit * lit.conj()).real.sum(1) + 1e-3) @ e.variables["gain"] ** 2


def pose(draws):
    drawn = np.random.default_rng(0).normal(size=(draws, 5, 19, 2)) @ [1, 1j] / 2**0.5
    incident, onward = hj.PerDraw(0.05 * drawn[:, 2:, 3:].mT), drawn[:, :2, 3:]
    gain, phase = (
        hj.Variable(shape=16, low=0, high=10),
        hj.Variable(shape=16, low=0, high=2 * np.pi, periodic=True),
    )
    return hj.Problem(
        h_id=drawn[:, :2, :3],
        power=1.0,
        noise=0.1,
        variables={"gain": gain, "phase": phase},
        link=Amplifying(incident=incident, onward=hj.PerDraw(onward)),
        objective=SumRate(reach=hj.PerDraw(1e-3 * abs(onward) ** 2)),
        constraints=SurfacePower(incident=incident),
    )


def show(problem):
    budgets, limit = np.logspace(-3, 0, 5), problem.constraints[0]
    rates = [
        hj.solve(problem.replace(constraints=limit.replace(most=x))).objective.mean()
        for x in budgets
    ]
    plt.semilogx(budgets, rates, "o-")
    plt.gca().set(xlabel="Budget of the surface (W)", ylabel="Sum-rate (bit/s/Hz)")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    show(pose(32))
    plt.show()
