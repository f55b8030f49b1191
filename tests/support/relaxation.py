"""The semidefinite relaxation, in CVXPY."""

import pytest


def relaxation(h, sinr, floor, circuit):
    """The least power with splitting at unit noise, as a semidefinite program."""
    cp = pytest.importorskip("cvxpy")
    sizes = sinr * (1 + circuit) + floor
    unit = (sizes / (abs(h) ** 2).sum(1)).sum()
    x, split = [cp.Variable((h.shape[1],) * 2, hermitian=True) for _ in h], cp.Variable(len(h))
    limits = [each >> 0 for each in x]
    for k, size in enumerate(sizes):
        heard = [unit / size * cp.real(h[k].conj() @ each @ h[k]) for each in x]
        noise = (1 + circuit * cp.inv_pos(1 - split[k])) / size
        limits.append((1 + sinr[k]) * heard[k] >= sinr[k] * (sum(heard) + noise))
        limits.append(sum(heard) >= floor[k] / size * cp.inv_pos(split[k]))
    return unit * cp.Problem(cp.Minimize(cp.real(cp.trace(sum(x)))), limits).solve("CLARABEL")
