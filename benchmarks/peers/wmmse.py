"""The beams alone by WMMSE (Shi, Razaviyayn, Luo and He, 2011), in plain NumPy, without floors."""

import numpy as np


def sum_rate(h: np.ndarray, w: np.ndarray, weights: np.ndarray) -> np.ndarray:
    heard = abs(h @ w) ** 2
    everything = 1 + heard.sum(-1)
    return np.log2(everything / (everything - heard.diagonal(0, -2, -1))) @ weights


def best_of(h: np.ndarray, weights: np.ndarray, starts: int = 40, steps: int = 300) -> float:
    """The best sum-rate for the channel h `[K, L]` at unit power and noise.

    Half of the starts are random beams. The rest zero-force a random subset of the users, since at
    a high SNR WMMSE hardly leaves the subset that it starts with.
    """
    rng, (users, feeds) = np.random.default_rng(0), h.shape
    w = rng.normal(size=(starts, feeds, users, 2)) @ [1, 1j]
    for beams in w[::2]:
        served = rng.permutation(users)[: max(1, min(users, feeds) - rng.integers(3))]
        beams *= 1e-3
        nulled = np.linalg.pinv(h[served])
        beams[:, served] = nulled / np.linalg.norm(nulled, axis=0)
    for _ in range(steps):
        w /= np.linalg.norm(w, axis=(1, 2), keepdims=True)
        y = h @ w
        own, everything = y.diagonal(0, 1, 2), 1 + (abs(y) ** 2).sum(2)
        receiver = own / everything
        weight = weights * everything / (everything - abs(own) ** 2)
        gain = weight * abs(receiver) ** 2
        matrix = (h.conj().T * gain[:, None]) @ h + gain.sum(1)[:, None, None] * np.eye(feeds)
        w = np.linalg.solve(matrix, h.conj().T * (weight * receiver)[:, None])
    return sum_rate(h, w / np.linalg.norm(w, axis=(1, 2), keepdims=True), weights).max()
