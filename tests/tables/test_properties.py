"""Every dialect gives back the numbers written, and no input gives anything but InputError."""

import contextlib
import random
from functools import partial
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pyomo_epi.base.errors import InputError
from pyomo_epi.tables.layout import Layout
from pyomo_epi.tables.lists import read_records
from pyomo_epi.tables.schedule import read_schedule
from tests.tables.reading import CLASS, TIME, Set, dense, read_labels

QUICK = settings(
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
REGION = Set("region", ["a", "b"])
CELLS = [
    *["", "", "0", "1", "2", "3", "0.5", "1,234", "1e308", "-1e308", "nan", "-", '"', "#", "²"],
    *["a", "b", "u", "v", "S", "t", "step", "region", "variable", "value", "2024-01-01", "x:"],
]


@QUICK
@given(
    rows=st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(0, 1)), min_size=5, max_size=8),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1253"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Results"], ["% saved today", ""]]),
    first_step=st.sampled_from([None, 0, 1]),
    has_header=st.booleans(),
    is_turned=st.booleans(),
    extra_rows=st.sampled_from([0, 1]),
)
def test_round_trip(
    saved, rows, dialect, encoding, line_end, title, first_step, has_header, is_turned, extra_rows
):
    separator, mark = dialect
    horizon = len(rows) - extra_rows
    table = [[f"{value:.17e}".replace(".", mark) for value in row] for row in rows]
    names = ["U", "θ"]
    if first_step is not None:
        table = [[str(first_step + step), *row] for step, row in enumerate(table)]
        names = ["step", *names]
    table = [names, *table] if has_header else table
    lines = map(separator.join, zip(*table, strict=True) if is_turned else table)
    path = saved(line_end.join([*title, *lines]).encode(encoding))
    controls = read_schedule(path, Layout(["u", "theta"], ["S"], horizon)).controls
    assert list(zip(controls["u"], controls["theta"], strict=True)) == rows[:horizon]


def read_every_way(path):
    readers = [
        (read_schedule, Layout(["u"], ["S"], horizon=2, dt=0.5)),
        (read_schedule, Layout(["u[a]", "v"], ["S"], horizon=1, optional=["v"])),
        (read_records, ["u", "v"]),
        (read_labels, None),
        (read_labels, "region"),
        (partial(dense, column="u"), REGION),
        *[
            (dense, *axes)
            for axes in ([REGION], [TIME], [CLASS, CLASS], [REGION, TIME], [REGION, CLASS, TIME])
        ],
    ]
    for read, *arguments in readers:
        with contextlib.suppress(InputError):
            read(path, *arguments)


@QUICK
@given(st.binary(max_size=200))
def test_any_bytes(saved, content):
    read_every_way(saved(content))


def jumbled_table(rng):
    width = rng.randint(1, 4)
    cells = rng.sample(CELLS, rng.randint(2, 10))
    rows = [rng.choices(cells, k=width + (rng.random() < 0.1)) for _ in range(rng.randint(1, 5))]
    return "\n".join(map(rng.choice(",;\t ").join, rows))


def test_jumbled_tables(saved):
    rng = random.Random(0)
    for _ in range(300):
        read_every_way(saved(jumbled_table(rng)))


def test_damaged_binary_files(saved, workbook, matfile):
    rng = random.Random(0)
    variables = {"u": [1.0, 2.0], "run": {"S": np.eye(2)}, "names": np.array(["a", 1], object)}
    originals = {
        workbook(Run=[["u"], [1], [2]]).read_bytes(): 20,
        matfile(compressed=False, **variables).read_bytes(): 300,
        matfile(compressed=True, **variables).read_bytes(): 30,
        Path(__file__).with_name("strings.mat").read_bytes(): 200,
    }
    for original, trials in originals.items():
        for _ in range(trials):
            damaged = bytearray(original)
            damaged[rng.randrange(116, len(damaged))] = rng.randrange(256)
            with contextlib.suppress(InputError):
                read_schedule(saved(bytes(damaged)), Layout(["u"], ["S"], horizon=2))
