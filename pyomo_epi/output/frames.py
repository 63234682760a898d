"""Arrays by step as pandas frames: wide for a scalar model, tidy for an indexed one."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_epi.base.names import free_name
from pyomo_epi.ir.blocks import Block
from pyomo_epi.ir.system import System

if TYPE_CHECKING:
    import pandas as pd

_OWN_COLUMNS = ("step", "time", "variable", "value")


def is_indexed(system: System) -> bool:
    return any(block.sets for block in (*system.states, *system.controls))


def frame_of(
    system: System, blocks: Sequence[Block], values: np.ndarray, prefix: str = ""
) -> pd.DataFrame:
    """Wide: a column for each name, indexed by step. Tidy: step, variable, the sets, value."""
    import pandas as pd

    # Hidden controls come last, and never show.
    steps, values = np.arange(len(values)), values[:, : sum(block.size for block in blocks)]
    if not is_indexed(system) and not any(block.sets for block in blocks):
        names = [prefix + block.name for block in blocks]
        frame = pd.DataFrame(values, pd.Index(steps, name=_free("step", names)), names, copy=True)
        for at, (name, column) in enumerate(clock_columns(system, steps).items()):
            frame.insert(at, _free(name, names), column)
        return frame
    entries = pd.DataFrame(
        [
            {"variable": prefix + block.name, **dict(zip(set_columns(block), at, strict=True))}
            for block in blocks
            for at in block.labels
        ],
        columns=None if blocks else ["variable"],
        dtype="category",
    )
    frame = entries.iloc[np.tile(np.arange(len(entries)), len(steps))].reset_index(drop=True)
    frame.insert(0, "step", np.repeat(steps, len(entries)))
    for at, (name, column) in enumerate(clock_columns(system, steps).items(), start=1):
        frame.insert(at, _free(name, frame.columns), np.repeat(column, len(entries)))
    return frame.assign(value=values.ravel())


def clock_columns(system: System, steps: np.ndarray) -> dict[str, np.ndarray]:
    """The `time` of these steps in a model with [rates], and their `date` if it has a `start`."""
    times = _times(system, steps)
    columns = {"time": times} if system.dt else {}
    if calendar := system.calendar:
        columns["date"] = np.array([calendar.moment_at(time) for time in times], "datetime64[s]")
    return columns


def _times(system: System, steps: np.ndarray) -> np.ndarray:
    return np.array([float(f"{time:.12g}") for time in system.grid.time_at(steps)])


def _free(name: str, taken: Collection[str]) -> str:
    return free_name(name, taken.__contains__)


def set_columns(block: Block) -> list[str]:
    columns: list[str] = []
    for over in block.sets:
        columns.append(_free(over.root.name, [*columns, *_OWN_COLUMNS]))
    return columns


def constraint_frame(system: System, rows: np.ndarray, prices: np.ndarray) -> pd.DataFrame:
    """A row for each declared constraint and step, and for each other limit that has a price."""
    import pandas as pd

    is_listed = system.rows_of_kind("final", "total", "path")
    steps = np.zeros(len(rows), dtype=int)
    for block in system.constraints:
        steps[block.rows] = np.repeat(block.steps, block.size)
        # Every step has the same rows inside it, and most steps have no use for some of them.
        is_node = np.arange(len(block.steps))[:, None] % block.points == 0
        is_listed[block.rows] &= (
            is_node | np.isfinite(block.lower) | np.isfinite(block.upper)
        ).ravel()
    listed = np.flatnonzero(is_listed | (prices != 0))
    places = [system.locate(row) for row in listed.tolist()]
    frame = pd.DataFrame(
        {
            "constraint": [block.names[entry] for block, _, entry in places],
            "kind": [block.kind for block, _, _ in places],
            "step": steps[listed],
            "value": rows[listed],
            "lower": system.row_lower[listed],
            "upper": system.row_upper[listed],
            "shadow_price": prices[listed],
        },
        pd.Index(listed, name="row"),
    )
    clocks = clock_columns(system, np.array([position for _, position, _ in places]))
    for at, (name, column) in enumerate(clocks.items(), start=frame.columns.get_loc("step") + 1):
        frame.insert(at, name, column)
    return frame


def stacked(column: str, frames: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Frames one under another, each marked with its key in a first column."""
    import pandas as pd

    flat = {key: frame.reset_index(drop=frame.index.name is None) for key, frame in frames.items()}
    table = pd.concat(flat.values(), ignore_index=True)
    keys = [key for key, frame in flat.items() for _ in range(len(frame))]
    table.insert(0, _free(column, table.columns), keys)
    return table
