"""Figures of many Markovian arrival processes (D₀, D₁) of rate 1 at once, along the first axis.

With Q = D₀ + D₁, its stationary vector π and Z = (1π − Q)⁻¹, the index of dispersion of the count
in a time t is, after Narayana and Neuts, "The First Two Moment Matrices of the Counts for the
Markovian Arrival Process" (1992),

    I(t) = 2 π D₁ Z D₁ 1 − 1 − 2 π D₁ (I − exp Qt) Z² D₁ 1 / t.

At an exponential server of rate μ, the mean number present is π R (I − R)⁻¹ 1 with R = D₁ G / μ. G
comes from Latouche and Ramaswami, "A Logarithmic Reduction Algorithm for Quasi-Birth-Death
Processes" (1993).
"""

import numpy as np
from scipy.linalg import expm


def stationary(generators: np.ndarray) -> np.ndarray:
    """As rows, of shape (processes, 1, phases)."""
    system = generators.mT.copy()
    system[:, -1] = 1
    return np.linalg.inv(system)[:, None, :, -1]


class Processes:
    def __init__(self, D0: np.ndarray, D1: np.ndarray) -> None:
        """Time is rescaled so that each has rate 1."""
        self.pi = stationary(D0 + D1)
        rate = (self.pi @ D1).sum(axis=2, keepdims=True)
        self.D0, self.D1 = D0 / rate, D1 / rate
        self._entering = self.pi @ self.D1
        self._rates = self.D1.sum(axis=2, keepdims=True)
        self._identity = np.eye(D0.shape[-1])

    def second_moment(self) -> np.ndarray:
        """Of the time between arrivals."""
        return 2 * (self.pi @ np.linalg.inv(-self.D0)).sum(axis=2)

    def transform(self, points: np.ndarray) -> np.ndarray:
        """E exp(−sX) of the time X between arrivals."""
        shifted = points[:, None, None, None] * self._identity - self.D0
        return (self._entering @ np.linalg.solve(shifted, self._rates[None]))[..., 0, 0].T

    def dispersion(self, windows: np.ndarray) -> np.ndarray:
        """At windows of which each is twice the one before."""
        generator = self.D0 + self.D1
        Z = np.linalg.inv(self.pi - generator)
        # Centring the rates keeps the terms small where they cancel.
        once = Z @ (self._rates - 1)
        twice, limit = Z @ once, 1 + 2 * self._entering @ once
        indices = np.empty((len(Z), len(windows)))
        moved = expm(generator * windows[0]) if len(windows) else generator
        for k, window in enumerate(windows):
            indices[:, k] = (limit - 2 * self._entering @ (twice - moved @ twice) / window)[:, 0, 0]
            moved = moved @ moved
            moved /= moved.sum(axis=2, keepdims=True)
        return indices

    def mean_waits(self, loads: np.ndarray) -> np.ndarray:
        """At one exponential server, in mean services."""
        speed, identity = 1 / loads[:, None, None, None], self._identity
        stay = np.linalg.inv(speed * identity - self.D0)
        up, down = stay @ self.D1, stay * speed
        G, rest = down, up
        for _ in range(50):
            back = np.linalg.inv(identity - up @ down - down @ up)
            up, down = back @ up @ up, back @ down @ down
            G = G + rest @ down
            rest = rest @ up
            if not np.abs(rest).max() > 1e-13:
                break
        R = self.D1 @ (G / G.sum(axis=3, keepdims=True)) / speed
        present = (self.pi @ R @ np.linalg.inv(identity - R)).sum(axis=(2, 3))
        return present.T / loads - 1
