"""Dengue and the grid as a modeller would write them by hand, with no code of the package.

`step` works on NumPy and CasADi vectors alike. `adjoint` is derived on paper, for the NumPy sweep.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

Stack = Callable[[list[Any]], Any]


class Dengue:
    horizon = 600
    initial = np.array([10000.0, 100, 500, 100, 1000, 6000, 600])
    weights = np.array([16.62, 2.5, 5, 16.62])
    running = 5 * np.array([0.0, 1, 1, 0, 0, 1, 1])
    final = np.zeros(7)
    upper = np.vstack([np.zeros(4), np.full((599, 4), 0.75)])
    h, rho, psi, gamma, omega = 0.5, 0.01, 0.4, 0.328833, 0.54
    mu, mu_v, phi, r0 = 0.0045, 0.0323, 0.48, 0.005
    b1, b2, b3 = 0.5 * 0.75, 0.5 * 0.375, 0.5 * 0.75

    def step(self, x: Any, u: Any, stack: Stack, matrix: Any = None) -> Any:
        s, i, a, p, r, sv, iv = (x[k] for k in range(7))
        people = s + i + a + p + r
        first = (1 - u[0]) * self.b1 * iv / people * s
        second = (1 - u[0]) * self.b2 * iv / people * p
        bitten = self.b3 * (i + a) / people * sv
        dying = self.mu_v + self.r0 * u[3]
        recovering = self.gamma * (i + a)
        change = [
            self.mu * people - first - (u[1] + self.mu) * s,
            self.psi * first + self.omega * second - (self.mu + u[2] + self.gamma) * i,
            (1 - self.psi) * first + (1 - self.omega) * second - (self.mu + self.gamma) * a,
            u[1] * s + self.rho * u[2] * i + self.phi * recovering - second - self.mu * p,
            (1 - self.rho) * u[2] * i + (1 - self.phi) * recovering - self.mu * r,
            self.mu_v * (sv + iv) * (1 - u[3]) - bitten - dying * sv,
            bitten - dying * iv,
        ]
        return x + self.h * stack(change)

    def adjoint(self, x: np.ndarray, u: np.ndarray, costate: np.ndarray) -> tuple[np.ndarray, ...]:
        """The derivatives of costate·step in the state and in the controls."""
        s, i, a, p, r, sv, iv = x
        ls, li, la, lp, lr, lsv, liv = costate
        people = s + i + a + p + r
        on_s = self.b1 / people * (self.psi * li + (1 - self.psi) * la - ls)
        on_p = self.b2 / people * (self.omega * li + (1 - self.omega) * la - lp)
        on_v = self.b3 / people * (liv - lsv)
        bites, open_share = on_s * s + on_p * p, 1 - u[0]
        crowd = self.mu * ls - (open_share * iv * bites + on_v * (i + a) * sv) / people
        treated = self.rho * lp + (1 - self.rho) * lr - li
        ill = crowd + on_v * sv + self.gamma * (self.phi * lp + (1 - self.phi) * lr)
        born, dying = self.mu_v * (1 - u[3]) * lsv, self.mu_v + self.r0 * u[3]
        by_state = [
            crowd + open_share * iv * on_s + u[1] * (lp - ls) - self.mu * ls,
            ill + u[2] * treated - (self.mu + self.gamma) * li,
            ill - (self.mu + self.gamma) * la,
            crowd + open_share * iv * on_p - self.mu * lp,
            crowd - self.mu * lr,
            born + on_v * (i + a) - dying * lsv,
            born + open_share * bites - dying * liv,
        ]
        sprayed = -self.mu_v * (sv + iv) * lsv - self.r0 * (sv * lsv + iv * liv)
        by_control = [-iv * bites, s * (lp - ls), i * treated, sprayed]
        return costate + self.h * np.array(by_state), self.h * np.array(by_control)


class Grid:
    horizon = 700
    weights = np.full(2, 1e4)
    upper = np.ones((700, 2))
    beta, gamma, enter, enter_ill = 2e-5, 2e-5, 2e-4, 1e-5
    stay, stay_ill = 1 - 1e-4 - 2e-4, 1 - 2e-3 - 1e-5 - 1e-4 - 2e-5

    def __init__(self, side: int) -> None:
        import scipy.sparse as sparse

        self.cells = cells = side * side
        line = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (side, side))
        self.around = sparse.csc_matrix(sparse.kron(line, line) - sparse.eye(cells))
        self.around.eliminate_zeros()
        self.sources = [2 * side + 1, 2 * side + 3]
        self.place = sparse.csc_matrix(([1.0, 1.0], (self.sources, [0, 1])), (cells, 2))
        self.initial = np.concatenate([np.full(cells, 100.0), np.zeros(2 * cells)])
        self.initial[[cells - 1, 2 * cells - 1]] = 90, 10
        self.running = self.final = np.zeros(3 * cells)
        self.running[[cells + side + 2, 2 * cells + side + 2]] = 1, -1

    def step(self, x: Any, u: Any, stack: Stack, matrix: Any = lambda same: same) -> Any:
        s, i, r = (x[k * self.cells : (k + 1) * self.cells] for k in range(3))
        around, ill_around = matrix(self.around), matrix(self.around) @ i
        new, vaccinated = self.beta * s * (i + ill_around), (matrix(self.place) @ u) * s
        return stack(
            [
                self.stay * s - new - vaccinated + self.enter * (around @ s),
                self.stay_ill * i + new + self.enter_ill * ill_around,
                self.stay * r + self.gamma * i + vaccinated + self.enter * (around @ r),
            ]
        )

    def adjoint(self, x: np.ndarray, u: np.ndarray, costate: np.ndarray) -> tuple[np.ndarray, ...]:
        (s, i, _), (ls, li, lr) = x.reshape(3, -1), costate.reshape(3, -1)
        around, harm = self.around, self.beta * (li - ls)
        by_state = [
            self.stay * ls
            + harm * (i + around @ i)
            + (self.place @ u) * (lr - ls)
            + self.enter * (around @ ls),
            self.stay_ill * li
            + harm * s
            + around @ (harm * s + self.enter_ill * li)
            + self.gamma * lr,
            self.stay * lr + self.enter * (around @ lr),
        ]
        return np.concatenate(by_state), (s * (lr - ls))[self.sources]
