"""Collocation at three Radau points, for stiff models. It is L-stable and of order five.

This is Radau IIA: Hairer and Wanner (1996), Solving Ordinary Differential Equations II, IV.5.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_epi.integrators.integrator import Integrator, Rates, advance
from pyomo_epi.ir.tape import TapeWriter, Value

_POINTS = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_POWERS = np.arange(1, len(_POINTS) + 1)
_A = _POINTS[:, None] ** _POWERS / _POWERS @ np.linalg.inv(np.vander(_POINTS, increasing=True))
"""Row i integrates, from 0 to point i, the polynomial through the slopes at the points."""


class Radau(Integrator):
    name, title = "radau", "Radau collocation"

    def step(
        self, writer: TapeWriter, rates: Rates, states: Sequence[Value], length: Value
    ) -> list[Value]:
        count = len(states)
        unknowns = writer.add_unknowns([*states] * len(_POINTS))
        stages = [unknowns[at : at + count] for at in range(0, len(unknowns), count)]
        slopes = [rates(*pair) for pair in zip(_POINTS.tolist(), stages, strict=True)]
        for stage, row in zip(stages, _A, strict=True):
            reached = advance(writer, states, length, row, [one[:count] for one in slopes])
            for pair in zip(stage, reached, strict=True):
                writer.add_equation(writer.apply("-", *pair))
        # The last point is the step's end, so its stage is the next state.
        return [*stages[-1], *advance(writer, (), length, _A[-1], [s[count:] for s in slopes])]
