"""The variables of MATLAB's and Octave's files."""

import contextlib
import random
from pathlib import Path

import numpy as np
import pytest

from pyomo_epi.base.errors import InputError
from pyomo_epi.language.timeline import Timeline
from pyomo_epi.tables.layout import Layout
from pyomo_epi.tables.schedule import read_schedule
from tests.tables.reading import AGE, CLASS, TIME, assumed, dense, offers, read_labels

OCTAVE = """# Created by Octave 8.4.0
# name: w
# type: matrix
# rows: 1
# columns: 3
 0.9 0.8 0.7


# name: J
# type: scalar
12.5


# name: t
# type: double_range
# base, limit, increment
0 2 1


# name: f
# type: function handle
@<anonymous>
@(x) u * x
# length: 1
# name: u
# type: scalar
3


# name: run
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: u
# type: int32 matrix
# ndims: 2
 3 1
  4
  3
  2


# name: C
# type: sparse matrix
# nnz: 2
# rows: 2
# columns: 2
1 1 5
1 2 6


# name: names
# type: cell
# rows: 1
# columns: 2
# name: <cell-element>
# type: sq_string
# elements: 1
# length: 3
old


# name: <cell-element>
# type: string
# elements: 1
# length: 5
young



# name: people
# type: global matrix
# rows: 2
# columns: 1
 10
 20
"""


def test_octaves_text_file_keeps_its_names(saved):
    path = saved(OCTAVE, "run.mat")
    controls = read_schedule(path, Layout(["u", "w"], [], 3)).controls
    assert (controls["u"].tolist(), controls["w"].tolist()) == ([4, 3, 2], [0.9, 0.8, 0.7])
    assert dense(path, TIME, column="run.u") == [4, 3, 2, 2]
    assert dense(path, AGE, column="people") == [20, 10]
    assert dense(path, AGE, AGE, column="C") == [[0, 0], [6, 5]]
    with pytest.raises(InputError, match="control v"):
        read_schedule(path, Layout(["w", "v"], [], 3))


def test_a_damaged_octave_file_is_refused_or_read(saved):
    rng, lines = random.Random(0), OCTAVE.split("\n")
    for _ in range(150):
        damaged = list(lines)
        damaged[rng.randrange(len(lines))] = rng.choice([*lines, "# rows: 99999999999", "-1 1e999"])
        with contextlib.suppress(InputError):
            dense(saved("\n".join(damaged)), AGE, AGE, column="C")


@pytest.mark.parametrize("kind", [str, object], ids=["char matrix", "cell array"])
def test_labels_go_with_a_vector_and_a_matrix(matfile, kind):
    path = matfile(names=np.array(["old", "young"], kind), n=[1, 2], C=[[1, 2], [3, 4]], s="run 7")
    assert read_labels(path, "names") == ["old", "young"]
    assert dense(path, AGE, column="n") == [2, 1]
    assert dense(path, AGE, AGE, column="C") == [[4, 3], [2, 1]]


def test_a_cell_array_may_be_a_whole_table(matfile):
    table = np.array([["age", "x", "y"], ["old", 1, 4], ["young", 2, 5]], object)
    assert dense(matfile(T=table), AGE, column="y") == [5, 4]


def test_a_scalar_with_the_parameters_name_is_passed_over(matfile):
    assert dense(matfile(x=[1, 2], data=7), AGE) == [1, 2]


def test_string_arrays_keep_their_names_beside_other_objects():
    """The file was written by mat-io 1.0.2. It begins with a table of strings and a datetime."""
    path = Path(__file__).with_name("strings.mat")
    assert (read_labels(path, "names"), dense(path, AGE, column="n")) == (["old", "young"], [2, 1])
    assert read_labels(path, "run.towns") == ["Zürich", "Bern", "Chur"]
    assert read_labels(path, "cells") == ["p", "q", "r"]


def test_octaves_constant_ranges_and_results_of_find(saved):
    path = saved(
        "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
        "# name: at\n# type: lazy_index\n"
        "# name: index_value\n# type: matrix\n# rows: 1\n# columns: 2\n 4 9\n\n"
        "# name: flat\n# type: range\n# base, length, increment\n0.5 2 0\n"
    )
    assert [dense(path, AGE, column=name) for name in ("s.at", "s.flat")] == [[4, 9], [0.5, 0.5]]


@pytest.mark.parametrize("compressed", [False, True])
def test_variables_that_are_not_needed_block_nothing(matfile, monkeypatch, compressed):
    monkeypatch.setattr("pyomo_epi.tables.matfile.MAX_CELLS", 1000)
    monkeypatch.setattr("pyomo_epi.tables.matfile.MAX_UNPACKED_BYTES", 20_000)
    clutter = {"big": np.ones((90, 90)), "cube": np.ones((2, 2, 2)), "z": [1j, 2], "t": range(50)}
    notes = np.array(["first run", "with vaccine"], object)
    path = matfile(
        compressed, **clutter, notes=notes, a={"n": [1, 2]}, b={"n": [3, 4]}, d=[5, 6, 7]
    )
    assert dense(path, AGE, column="b.n") == [3, 4]
    assert dense(path, TIME, column="d") == [5, 6, 7, 7]
    with pytest.raises(InputError, match=r"'a\.n' and as 'b\.n'"):
        dense(path, AGE, column="n")
    with pytest.raises(InputError, match="more than"):
        dense(path, AGE, AGE, column="big")


def cell(*labels):
    return np.array(labels, object)


@pytest.mark.parametrize(
    "others",
    [
        {"names": cell("young", "old"), "labels": cell("Young", "Old")},
        {"titles": cell("Young", "The rest")},
        {"hubs": cell("old", "old")},
        {"age": cell("young", "old"), "ranked": cell("old", "young")},
    ],
)
def test_other_lists_of_words_leave_a_matrix_as_it_is(matfile, others):
    assert dense(matfile(W=[[1, 2], [3, 4]], **others), AGE, AGE, column="W") == [[1, 2], [3, 4]]


def test_by_chooses_among_the_lists_that_may_label_a_matrix(matfile):
    path = matfile(W=[[1, 2], [3, 4]], rows=cell("old", "young"), cols=cell("young", "old"))
    with pytest.raises(InputError, match="may be 'rows' or 'cols'") as error:
        dense(path, AGE, AGE)
    assert [dense(path, AGE, AGE, **keys)[0] for keys in offers(error)] == [[4, 3], [1, 2]]
    assert dense(path, AGE, AGE, by=["rows", "cols"]) == [[3, 4], [1, 2]]


@pytest.mark.parametrize("turn", [np.array, np.transpose])
@pytest.mark.parametrize("names", [{}, {"names": cell("young", "old")}])
def test_a_vector_of_times_goes_with_a_matrix_of_series(matfile, turn, names):
    path = matfile(X=turn([[1, 2, 3], [4, 5, 6]]), day=[-1, 0, 1], **names)
    halves = Timeline(4, 0.5)
    assert [row[:4] for row in dense(path, AGE, halves, column="X")] == [[2, 2, 3, 3], [5, 5, 6, 6]]
    assert "'day'" in assumed(path, AGE, halves, column="X")


@pytest.mark.parametrize("other", [{"k": [3, 2, 1]}, {"time": [0.3, 0.1, 0.17]}])
def test_a_vector_that_is_only_named_like_a_clock_is_passed_over(matfile, other):
    assert dense(matfile(p=[5, 6, 7], **other), TIME, column="p") == [5, 6, 7, 7]


def test_a_model_of_steps_passes_over_a_vector_of_fractions_beside_a_matrix(matfile):
    path = matfile(X=[[1, 2, 3], [4, 5, 6]], t=[0, 0.1, 0.2])
    assert dense(path, AGE, TIME, column="X") == [[1, 2, 3, 3], [4, 5, 6, 6]]


def test_labels_may_be_kept_in_another_struct(matfile):
    path = matfile(meta={"names": cell("old", "young")}, d={"n": [1, 2]})
    assert dense(path, AGE, column="d.n") == [2, 1]


def test_any_workspace_is_read_or_refused(matfile):
    rng = random.Random(0)
    shapes = [(1, 1), (1, 2), (3, 1), (1, 4), (2, 2), (2, 3), (3, 2), (3, 3), (4, 2)]
    words = ["young", "old", "1", "2", "3", "2021-01-01", ""]
    for _ in range(150):
        variables = {}
        for name in rng.sample(["X", "Y", "t", "day", "age", "names", "k"], rng.randint(1, 4)):
            shape, kind = rng.choice(shapes), rng.choice([object, float, float, complex])
            pool = words if kind is object else [0, 1, 2, 3, np.nan]
            values = rng.choices(pool, k=np.prod(shape))
            variables[name] = np.array(values, kind).reshape(shape)
        path = matfile(**variables)
        for axes in ([AGE], [TIME], [AGE, AGE], [AGE, CLASS], [AGE, TIME]):
            by = rng.choice([*variables])
            keys = rng.choice([{}, {"column": "X"}, {"column": "X", "by": by}])
            with contextlib.suppress(InputError):
                dense(path, *axes, **keys)
