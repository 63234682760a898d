"""The Jacobian of a large tape, by forward differentiation with sparse matrices.

CasADi sweeps the whole tape once for each column that shares a row, so with a full contact matrix
its work grows as the cube of the number of groups. Here it grows with the non-zero entries.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_epi.ir.tape import OPERATORS, Operation, Tape
from pyomo_epi.tasks.steady_state.matrices import Matrix, add_rows, scale_rows

_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "+": lambda a, b: (1, 1),
    "-": lambda a, b: (1, -1),
    "*": lambda a, b: (b, a),
    "/": lambda a, b: (1 / b, -a / b / b),
    "^": lambda a, b: (b * a ** (b - 1), a**b * np.log(a)),
    "maximum": lambda a, b: (np.heaviside(a - b, 0.5), np.heaviside(b - a, 0.5)),
    "neg": lambda a: (-1,),
    "exp": lambda a: (np.exp(a),),
    "log": lambda a: (1 / a,),
    "sqrt": lambda a: (0.5 / np.sqrt(a),),
    "sin": lambda a: (np.cos(a),),
    "cos": lambda a: (-np.sin(a),),
    "tanh": lambda a: (1 - np.tanh(a) ** 2,),
}
_Dual = tuple[np.ndarray, Matrix | None]
"""Values, and their Jacobian unless they are coefficients."""


def sparse_jacobian(tape: Tape, state: np.ndarray) -> Matrix:
    """For the tape of a single step, which has no branches."""
    duals: list[_Dual] = []
    with np.errstate(all="ignore"):
        for operation in tape.operations:
            duals.append(_dual(operation, [duals[at] for at in operation.operands], tape, state))
    rows = [
        sparse.csr_array((len(values), len(state))) if slopes is None else slopes
        for values, slopes in (duals[at] for at in tape.results)
    ]
    return sparse.vstack(rows, format="csr")


def _dual(operation: Operation, operands: list[_Dual], tape: Tape, state: np.ndarray) -> _Dual:
    kind, _, size, data = operation
    if kind == "state":
        return state[data : data + size], sparse.eye_array(size, len(state), k=data, format="csr")
    if kind == "fixed":
        return tape.fixed[data : data + size], None
    values, slopes = operands[0]
    if kind == "take":
        return values[data], None if slopes is None else slopes[data]
    if kind == "add_up":
        return np.bincount(data, values, size), None if slopes is None else add_rows(
            slopes, data, size
        )
    if kind == "power":
        kind, operands = "^", [*operands, (np.array([data]), None)]
    arguments = [values for values, _ in operands]
    function = OPERATORS.get(kind) or getattr(np, "negative" if kind == "neg" else kind)
    total = None
    for (_, slopes), partial in zip(operands, _PARTIALS[kind](*arguments), strict=True):
        if slopes is not None:
            widened = slopes if slopes.shape[0] == size else slopes[np.zeros(size, int)]
            part = scale_rows(widened, np.broadcast_to(np.asarray(partial, float), size))
            total = part if total is None else total + part
    return function(*arguments), total
