"""Numbers for an indexed name, from a file, an array or a table by label."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_epi.base.limits import MAX_VALUES
from pyomo_epi.base.numbers import counted
from pyomo_epi.ir.sets import IndexSet, label_text
from pyomo_epi.language.data_entries import stored_notes
from pyomo_epi.language.files import Files, Loaded
from pyomo_epi.language.timeline import Timeline
from pyomo_epi.model.declarations import Data, Declaration

if TYPE_CHECKING:
    from pyomo_epi.language.series import StepFunction

Entries = tuple[np.ndarray, np.ndarray]


def read_data(
    entry: Declaration,
    field: str,
    sets: Sequence[IndexSet],
    timeline: Timeline | None,
    files: Files,
) -> Entries:
    """Positions in the sets [entries, sets] and values [steps, entries].

    `timeline` is given for a time series, which has a row for each of the steps 0..N. Anything
    else has one row. A matrix comes without its zeros.
    """
    data, origin = entry.fields[field], None
    assert isinstance(data, Data)
    if isinstance(data.content, Mapping) and "file" in data.content:
        from pyomo_epi.language.file_values import from_file

        positions, values, notes, origin = from_file(data, entry.name, sets, timeline, files)
        assumed = files.notes_on(entry.name, origin, notes)
    else:
        positions, values, assumed = _inline(data, sets, timeline)
    if timeline and timeline.is_open and isinstance(values, np.ndarray):
        raise data.error(
            "This series goes by steps, so give 'dt' as well as 'duration', or give it in a file "
            "with a column headed 'time' or 'date'."
        )
    given = values if isinstance(values, np.ndarray) else values.values
    if not np.isfinite(given).all():
        raise data.error("The data hold a value that is missing or infinite.")
    extras: dict[str, list] = {"assumed": list(assumed)} if assumed else {}
    table, remarks, times = given, [], None
    if timeline and not isinstance(values, np.ndarray):
        table, is_averaged = values.on_steps(timeline.horizon)
        if is_averaged and not timeline.dt:
            remarks = [f"{entry.name}: Its values change within a step, and were averaged over it."]
        times = values.times
        # Stored with its times, the series stays right under another dt.
        extras["times"] = (values.times * timeline.step).tolist()
    kept = given.any(axis=0) if len(sets) > 1 else slice(None)
    stored, entries = (positions[kept], given[:, kept]), (positions[kept], table[:, kept])
    plain = partial(_as_plain_data, stored, sets, entry.is_series, extras)
    function = None if times is None else (times, stored[1])
    files.loaded[entry.name, field] = Loaded(plain, (*assumed, *remarks), origin, entries, function)
    return entries


def _as_plain_data(
    entries: Entries, sets: Sequence[IndexSet], is_series: bool, extras: dict
) -> Any:
    """Lists and tables by label that read back as the same numbers."""
    positions, table = entries
    columns = table.T.tolist() if is_series else table[0].tolist()
    if not sets:
        return {"values": columns[0], **extras} if extras else columns[0]
    nested: dict[str, Any] = {}
    for position, value in zip(positions.tolist(), columns, strict=True):
        *outer, last = (axis.labels[at] for axis, at in zip(sets, position, strict=True))
        level = nested
        for label in outer:
            level = level.setdefault(label, {})
        level[last] = value
    return {"values": nested, **extras}


def _inline(
    data: Data, sets: Sequence[IndexSet], timeline: Timeline | None
) -> tuple[np.ndarray, np.ndarray | StepFunction, tuple[str, ...]]:
    """The positions, the values, and what was assumed when these were read from a file."""
    content, extras = data.content, {}
    if isinstance(content, Mapping) and "values" in content:
        # A member may be called 'values' too.
        is_member = sets and "values" in sets[0].positions
        if isinstance(content["values"], Mapping) or not is_member:
            content, extras = content["values"], content
    assumed = stored_notes(data, extras)
    if not timeline:
        return *_arrays(data, content, sets, None), assumed
    if "times" not in extras:
        return *_arrays(data, content, sets, timeline.horizon), assumed
    from pyomo_epi.language.series import StepFunction, on_grid

    times = on_grid(np.array(_series(data, extras["times"], None)) / timeline.step)
    if not (times.size and times[0] <= 0 and (np.diff(times) > 0).all()):
        raise data.error("'times' must rise, from 0 or before.")
    if times[-1] < timeline.horizon:
        last = times[-1] * timeline.step
        raise data.error(
            f"The series ends at t = {last:g}, but the model runs to {timeline.end:g}."
        )
    positions, values = _arrays(data, content, sets, len(times) - 1)
    return positions, StepFunction(times, values), assumed


def _arrays(data: Data, content: Any, sets: Sequence[IndexSet], horizon: int | None) -> Entries:
    shape = tuple(len(axis) for axis in sets)
    if hasattr(content, "tocoo"):
        matrix = content.tocsr().tocoo()
        _check_shape(data, matrix.shape, shape, sets)
        positions, values = np.column_stack([matrix.row, matrix.col]), matrix.data.astype(float)
    else:
        found = list(_entries(data, content, sets, horizon, ()))
        positions = np.array([at for at, _ in found], dtype=np.int64)
        positions = positions.reshape(len(found), len(sets) + (horizon is not None))
        values = np.array([value for _, value in found], dtype=float)
    if len(np.unique(positions, axis=0)) < len(positions):
        raise data.error("The data give a label twice.")
    if horizon is None:
        table = values[None, :]
    else:
        steps = positions[:, -1]
        positions, column = np.unique(positions[:, :-1], axis=0, return_inverse=True)
        if (horizon + 1) * len(positions) > MAX_VALUES:
            raise data.error(f"The series is past the limit of {MAX_VALUES:,} values.")
        table = np.zeros((horizon + 1, len(positions)))
        table[steps, column.ravel()] = values
    if len(sets) == 1 and len(positions) < shape[0]:
        missing = sets[0].labels[np.setdiff1d(np.arange(shape[0]), positions)[0]]
        raise data.error(f"There is no value for '{missing}'.")
    return positions, table


def _check_shape(data: Data, given: tuple, wanted: tuple, sets: Sequence[IndexSet]) -> None:
    if given != wanted:
        sizes = " by ".join(f"{axis.name} ({len(axis)})" for axis in sets)
        raise data.error(f"Found {' by '.join(map(str, given))} values for {sizes}.")


def _entries(
    data: Data, content: Any, sets: Sequence[IndexSet], horizon: int | None, at: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Walk nested lists, arrays, dicts and pandas objects, one set a level."""
    if len(at) == len(sets):
        if horizon is None:
            yield at, _number(data, content)
        else:
            yield from (((*at, step), v) for step, v in enumerate(_series(data, content, horizon)))
        return
    axis = sets[len(at)]
    if hasattr(content, "items"):
        for key, inner in content.iterrows() if hasattr(content, "iterrows") else content.items():
            labels = key if isinstance(key, tuple) else (key,)
            if len(at) + len(labels) > len(sets):
                raise data.error(f"{key} has more labels than the name has indices.")
            found = (
                over.position(label_text(label), data.error)
                for over, label in zip(sets[len(at) :], labels, strict=False)
            )
            yield from _entries(data, inner, sets, horizon, (*at, *found))
    elif isinstance(content, list | tuple) or np.ndim(content) > 0:
        _check_shape(data, (len(content),), (len(axis),), [axis])
        for position, inner in enumerate(content):
            yield from _entries(data, inner, sets, horizon, (*at, position))
    else:
        raise data.error(f"Found {content!r} where a value for each {axis.name} should be.")


def _number(data: Data, value: Any) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or abs(value) > 1e308:
        raise data.error(f"Found {str(value)[:60]!r} where a finite number should be.")
    return float(value)


def _series(data: Data, content: Any, horizon: int | None) -> list[float]:
    if isinstance(content, str | Mapping) or not hasattr(content, "__len__"):
        raise data.error("A time series is a list with a value for each step, or a file.")
    values = [_number(data, value) for value in content]
    if horizon is None:
        return values
    if not values or len(values) < horizon:
        given = counted(len(values), "value")
        raise data.error(f"The series has {given}, but the horizon is {horizon}.")
    return [*values, values[-1]][: horizon + 1]
