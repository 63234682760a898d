"""Workbooks, MATLAB files, and the files that are refused unread."""

import datetime
import subprocess
import sys

import numpy as np
import pytest

from pyomo_epi.base.errors import InputError
from pyomo_epi.tables.layout import Layout
from pyomo_epi.tables.schedule import read_schedule

LAYOUT = Layout(["u", "v"], ["S", "I"], horizon=3)
U, V = [0.5, 1.234, 0.0], [1.5, 2.0, 0.1 + 0.2]


def controls(path):
    return [values.tolist() for values in read_schedule(path, LAYOUT).controls.values()]


def test_a_table_anywhere_in_a_workbook(workbook):
    days = [datetime.datetime(2024, 1, day) for day in (1, 2, 3)]
    rows = [[None, *row] for row in zip(days, ["0,5", *U[1:]], [1.5, 2, 0.3], strict=True)]
    path = workbook(Notes=[["u is the dose"]], Run=[["Run 7"], [], [None, "Date", "u", "v"], *rows])
    assert controls(path) == [U, [1.5, 2, 0.3]]


@pytest.mark.parametrize(
    ("cell", "message"), [("=1+1", "no saved result"), ("1,234", "ambiguous"), (True, "'True'")]
)
def test_workbook_cells_that_are_no_numbers(workbook, cell, message):
    with pytest.raises(InputError, match=f"sheet 'Run', row 3, under 'v'.*{message}"):
        controls(workbook(Run=[["u", "v"], [0.5, 1], [1, cell], [1, 1]]))


def test_text_with_a_thousands_point_is_not_taken_for_a_fraction(workbook):
    with pytest.raises(InputError, match=r"row 3: the text '1\.300' is ambiguous"):
        controls(workbook(Run=[["u", "v"], ["0,5", 1], ["1.300", 1], [1, 1]]))


def test_two_sheets_of_controls_are_ambiguous(workbook):
    rows = [["u", "v"], *zip(U, V, strict=True)]
    with pytest.raises(InputError, match=r"several tables \('Old', 'New'\)"):
        controls(workbook(Old=rows, New=rows))


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "variables",
    [
        {"u": U, "v": np.array([V]).T},
        {"u": [*U, np.nan], "v": V, "t": [1, 2, 3], "i": 3, "A": np.eye(2), "title": "run"},
        {"u": U, "v": V, "t": np.linspace(0, 1, 50), "z": [1j, 2]},
        {"result": {"u": U, "v": V, "cost": 7.0}},
        {"X": np.array([U, V])},
        {"X": np.array([[0, 1, 2], U, V]).T, "N": 3},
    ],
)
def test_matlab_variables(matfile, variables, compressed):
    assert controls(matfile(compressed, **variables)) == [U, V]


def test_matlab_states_keep_their_own_length(matfile):
    schedule = read_schedule(matfile(u=U, v=V, S=np.int16([9, 8, 7, 6]), I=[1, 2]), LAYOUT)
    assert {name: values.tolist() for name, values in schedule.states.items()} == {
        "S": [9, 8, 7, 6]
    }
    assert "'I'" in schedule.notes[-1]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"u": U, "v": [1, 2]}, "'v' has 2 values"),
        ({"u": U, "v": [1, 2j, 3]}, r"row 2, under 'v': '0\+2i' is not a number"),
        ({"A": np.ones((3, 2)), "B": np.ones((3, 2))}, "several tables"),
        ({"a": {"u": U, "v": V}, "b": {"u": V}}, "given twice"),
        ({"S": U}, "no control"),
        ({"title": "run"}, "no vector or matrix"),
    ],
)
def test_matlab_refusals(matfile, variables, message):
    with pytest.raises(InputError, match=message):
        controls(matfile(**variables))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file", "v7.3"),
        (b"MATLAB 5.0 MAT-file", "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not plain text"),
    ],
)
def test_files_that_cannot_be_read(saved, content, message):
    with pytest.raises(InputError, match=message):
        controls(saved(content))


@pytest.mark.parametrize(
    ("limit", "kind"),
    [
        ("source.MAX_FILE_BYTES", "text"),
        ("delimited.MAX_ROWS", "text"),
        ("delimited.MAX_CELLS", "text"),
        ("workbook.MAX_UNPACKED_BYTES", "xlsx"),
        ("workbook.MAX_ROWS", "xlsx"),
        ("workbook.MAX_CELLS", "xlsx"),
        ("matfile.MAX_UNPACKED_BYTES", "mat"),
        ("matfile.MAX_CELLS", "mat"),
    ],
)
def test_limits(saved, workbook, matfile, monkeypatch, limit, kind):
    paths = {
        "text": saved("u v\n1 1\n1 1\n1 1\n"),
        "xlsx": workbook(Run=[["u", "v"], *zip(U, V, strict=True)]),
        "mat": matfile(u=U, v=V),
    }
    monkeypatch.setattr(f"pyomo_epi.tables.{limit}", 2)
    with pytest.raises(InputError, match=r"(more|larger) than 2 "):
        controls(paths[kind])


def test_importing_the_readers_loads_no_heavy_library():
    script = (
        "import sys, pyomo_epi.base.text\n"
        "assert 'numpy' not in sys.modules\n"
        "import pyomo_epi.tables.values, pyomo_epi.tables.schedule\n"
        "assert not {'openpyxl', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_matlab_times_may_end_before_the_states(matfile):
    path = matfile(t=[2, 1, 0], u=U[::-1], v=V[::-1], S=[7, 8, 9, 6])
    assert controls(path) == [U, V]
    assert read_schedule(path, LAYOUT).states["S"].tolist() == [9, 8, 7, 6]
