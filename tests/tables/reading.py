"""Read a file as a model's entry does, without the rest of a model."""

import re
import tomllib
from typing import NamedTuple

import numpy as np

from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.language.data import read_data
from pyomo_epi.language.files import Files
from pyomo_epi.language.sets import build_set
from pyomo_epi.language.timeline import Timeline
from pyomo_epi.model.declarations import Data, Declaration


class Set(NamedTuple):
    name: str
    labels: list[str]


REGION = Set("region", ["north", "Zürich", "Zone 1"])
AGE = Set("age", ["young", "old"])
CLASS = Set("class", ["1", "2", "3"])
TIME = Timeline(horizon=3)


def declared(section, field, path, keys):
    content = {"file": str(path)} | {key: value for key, value in keys.items() if value is not None}
    return Declaration(section, "data", "data", (), {field: Data(content, "model")}, "model")


def read_labels(path, column=None, **keys):
    entry = declared("sets", "members", path, {"column": column, **keys})
    return list(build_set(entry, {}, int, Files()).labels)


def entries(path, *axes, files=None, **keys):
    """The axes are sets, and then perhaps a Timeline."""
    timeline = axes[-1] if isinstance(axes[-1], Timeline) else None
    sets = [
        IndexSet(axis.name, tuple(axis.labels), np.arange(len(axis.labels)))
        for axis in axes
        if axis is not timeline
    ]
    entry = declared("parameters", "value", path, keys)
    return read_data(entry, "value", sets, timeline, files or Files())


def dense(path, *axes, **keys):
    positions, table = entries(path, *axes, **keys)
    assert (positions.dtype, table.dtype) == (np.int64, np.float64)
    array = np.zeros([*(len(axis.labels) for axis in axes if isinstance(axis, Set)), len(table)])
    for position, values in zip(positions, table.T, strict=True):
        array[tuple(position)] += values
    return (array if isinstance(axes[-1], Timeline) else array[..., 0]).tolist()


def assumed(path, *axes, **keys):
    files = Files()
    entries(path, *axes, files=files, **keys)
    return " ".join(files.assumptions())


def offers(error):
    lines = re.findall(r"^    (\{.*)", str(error.value), re.MULTILINE)
    entries = [tomllib.loads(f"entry = {line}")["entry"] for line in lines]
    return [{key: value for key, value in one.items() if key != "file"} for one in entries]
