"""The habits of statistical offices, and tables that can be laid out in two ways."""

from datetime import datetime

import pytest

from pyomo_epi import Problem
from pyomo_epi.base.calendar import Dating
from pyomo_epi.base.errors import InputError
from pyomo_epi.language.timeline import Timeline
from pyomo_epi.tables.entry import Entry
from pyomo_epi.tasks.fit.times import read_observations
from tests.tables.reading import AGE, CLASS, REGION, TIME, Set, assumed, dense, read_labels

YEARS = '"Source","Bank",\n\n"Name","2018","2019","2020",\n"young",1,2,3,\n"old",4,5,6,'
MERGED = "region,age,n\nnorth,young,1\n,old,2\nZürich,young,3\n,old,4"


@pytest.mark.parametrize("notes", ["Source: census", "________\n© Office 2022", "* rounded,"])
def test_notes_right_under_a_table(saved, notes):
    path = saved(f"age,n\nyoung,5\nold,6\n{notes}")
    assert (read_labels(path), dense(path, AGE)) == (["young", "old"], [5, 6])


@pytest.mark.parametrize("mark", [":", "..", "...", "[x]"])
def test_marks_for_a_figure_that_is_not_available(saved, mark):
    path = saved(f"age,n\nyoung,5\nold,{mark}")
    assert dense(path, AGE, missing=-1) == [5, -1]
    with pytest.raises(InputError, match="missing = 0"):
        dense(path, AGE)


def test_years_across_the_top(saved):
    years = Timeline(2, None, Dating(datetime(2019, 1, 1), "year"))
    assert dense(saved(YEARS), AGE, years) == [[2, 3, 3], [5, 6, 6]]
    assert dense(saved(YEARS), AGE, column="2020") == [3, 6]


@pytest.mark.parametrize("form", ["2021W0{}", "2021M0{}", "2021年{}月", "2021年3月{}日"])
def test_spellings_of_dates(saved, form):
    rows = "".join(f"{form.format(number)},{number}\n" for number in (2, 1, 3))
    assert dense(saved(f"period,n\n{rows}"), TIME) == [1, 2, 3, 3]


def test_dates_in_eight_digits_under_any_heading(saved):
    path = saved("dia,value\n20210105,2\n20210103,9\n20210104,1")
    days = Timeline(2, None, Dating(datetime(2021, 1, 4)))
    with pytest.raises(InputError, match='by = "dia"'):
        dense(path, days)
    assert dense(path, days, by="dia") == [1, 2, 2]


def test_dashes_and_spaces_in_age_bands(saved):
    assert dense(saved("age,n\n65 +,2\n0 – 64,1"), Set("age", ["0-64", "65+"])) == [1, 2]


def test_a_label_that_is_not_repeated_loses_no_rows_in_silence(saved):
    path = saved(MERGED)
    assert "merged cells" in assumed(path, AGE, where={"region": "north"}, missing=0)
    with pytest.raises(InputError, match=r"merged cells, repeat it in every row\.$"):
        dense(path, REGION, AGE)


@pytest.mark.parametrize("head", ["", "V1,V2,V3\n"])
def test_three_columns_may_be_a_matrix_or_a_list(saved, head):
    rows = "1,2,1\n2,3,1\n3,1,2"
    with pytest.raises(InputError, match=r"may be a matrix.*head it 'class,class,value'"):
        dense(saved(head + rows), CLASS, CLASS)
    listed, labelled = f"class,class,value\n{rows}", ",1,2,3\n1,1,2,1\n2,2,3,1\n3,3,1,2"
    assert dense(saved(listed), CLASS, CLASS) == [[0, 1, 0], [0, 0, 1], [2, 0, 0]]
    assert dense(saved(labelled), CLASS, CLASS) == [[1, 2, 1], [2, 3, 1], [3, 1, 2]]


def test_a_list_of_numbers_that_fits_no_matrix_is_read_with_a_warning(saved):
    assert "read as a list" in assumed(saved("1,2,1\n2,3,1\n3,1,2\n1,1,4"), CLASS, CLASS)


@pytest.mark.parametrize("head", ["", "V1,V2\n"])
def test_series_that_fit_either_way_round_get_a_warning(saved, head):
    assert "either way round" in assumed(saved(head + "5,6\n7,8"), AGE, Timeline(2))


def test_a_title_with_a_number_above_spaced_columns(saved):
    assert dense(saved("Table 1\n\nage young old\nn 5.5 6"), AGE) == [5.5, 6]


def test_a_header_under_a_title_is_no_member_of_a_numbered_set(saved):
    with pytest.raises(InputError, match="'code' may be a member, or the header"):
        read_labels(saved("Table 1\n\ncode\n11\n25"))


def test_the_row_of_times_need_not_come_first(saved):
    times, found = read_observations(Entry(saved("cases,5,6,9\nday,0,2,7"), column="cases"))
    assert (times.tolist(), found.values.tolist()) == ([0, 2, 7], [5, 6, 9])


@pytest.mark.parametrize(
    "entries",
    [
        {"parameters": {"x[t]": "my doses.csv"}},
        {"parameters": {"x": "my doses.csv"}},
        {"sets": {"age": "my doses.csv"}},
    ],
)
def test_a_bare_file_name_is_shown_the_entry_for_it(entries):
    with pytest.raises(InputError, match=r'\{ file = "my doses.csv" \}'):
        Problem(horizon=3, states={"X": 0}, next={"X": "X"}, **entries)


def test_only_the_spelling_of_r_stands_for_a_label_with_signs(saved):
    age = Set("age", ["<5", "5+"])
    assert dense(saved("X5.,X.5\n2,1"), age) == [1, 2]
    with pytest.raises(InputError, match="'>5' is not a member"):
        dense(saved("age,n\n>5,1\n5+,2"), age)


def test_commas_that_may_part_two_columns_get_a_warning(saved):
    path = saved("Table 1\n\n1,467\n0,667\n2,5")
    assert "commas were taken for decimal marks" in assumed(path, CLASS)


def test_a_blank_in_a_row_of_values_does_not_shift_the_rest(saved):
    path = saved("5,,7,8,9")
    assert dense(path, TIME, missing=0) == [5, 0, 7, 8]
    with pytest.raises(InputError, match="entry 2: the cell is blank"):
        dense(path, TIME)


def test_a_header_cut_short_is_passed_over_only_if_it_agrees_with_the_order(saved):
    assert dense(saved("north,Zürich,\n1,2,3"), REGION) == [1, 2, 3]
    with pytest.raises(InputError, match="the label is blank"):
        dense(saved("Zürich,north,\n2,1,3"), REGION)


def test_a_column_of_members_far_right_is_not_passed_over(saved):
    path = saved("rate,value,id\n0.9,30,3\n0.1,10,1\n0.5,20,2")
    with pytest.raises(InputError, match=r"(?s)'id' holds members of class.*by = \"id\""):
        dense(path, CLASS)
    assert dense(path, CLASS, by="id") == [10, 20, 30]


def test_row_numbers_do_not_settle_which_way_round_a_table_is(saved):
    path = saved(",V1,V2,V3\n1,.1,.2,.3\n2,.4,.5,.6\n3,.7,.8,.9")
    assert "either way round" in assumed(path, CLASS, TIME)


def test_the_header_of_pandas_may_be_the_members_of_either_set(saved):
    zone = Set("zone", ["0", "1"])
    assert "Each row was read as one member of age" in assumed(
        saved("0,1\n.1,.2\n.3,.4"), zone, AGE
    )
