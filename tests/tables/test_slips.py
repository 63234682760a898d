"""Files that would give a wrong value in silence if they were taken at first sight."""

from datetime import datetime

import numpy as np
import pytest

from pyomo_epi import Problem, simulate
from pyomo_epi.base.calendar import Calendar, Dating
from pyomo_epi.base.errors import InputError
from pyomo_epi.language.timeline import Timeline
from pyomo_epi.tables.entry import Entry
from pyomo_epi.tables.layout import Layout
from pyomo_epi.tables.lists import read_records
from pyomo_epi.tables.schedule import read_schedule
from pyomo_epi.tasks.fit.times import read_observations
from tests.tables.reading import AGE, CLASS, REGION, TIME, Set, assumed, dense, offers, read_labels

MARCH = datetime(2021, 3, 1)
INDEXED = Layout(["u[a]", "u[b]"], ["S[a]", "S[b]"], horizon=3)


def dated(start=MARCH, unit=None):
    return Timeline(2, None, Dating(start, unit))


@pytest.mark.parametrize("head", [",Tag,cases", "id,Tag,cases"])
def test_row_numbers_are_not_the_times_of_observations(saved, head):
    path = saved(f"{head}\n1,2,20\n2,4,40\n3,6,60")
    with pytest.raises(InputError, match=r"the times may be under .*'Tag'"):
        read_observations(Entry(path, column="cases"))
    assert read_observations(Entry(path, column="cases", by=("Tag",)))[0].tolist() == [2, 4, 6]


def test_days_of_a_month_are_not_counted_from_the_start(saved):
    with pytest.raises(InputError, match="days of the month"):
        read_observations(Entry(saved("day,month,n\n30,3,1\n1,4,2"), column="n"))


def test_a_sum_with_a_blank_in_it_is_no_observation(saved):
    path = saved("day,area,n\n1,a,5\n1,b,6\n2,a,7\n2,b,")
    times, found = read_observations(Entry(path, column="n", combine="sum"))
    assert (times.tolist(), found.values.tolist()) == ([1], [11])


@pytest.mark.parametrize(
    ("text", "timeline", "readings"),
    [
        ("PERIOD,value\n2019,6\n2018,5", dated(datetime(2018, 1, 1), "year"), [[5, 6]]),
        (
            "ISO_YEAR,ISO_WEEK,value\n2020,52,4\n2020,53,5\n2021,1,6",
            dated(datetime(2020, 12, 28), "week"),
            [[5, 6]],
        ),
        (
            "told,ill,value\n2021-03-01,2021-02-28,4\n2021-03-02,2021-03-01,5\n"
            "2021-03-03,2021-03-02,6",
            dated(),
            [[4, 5], [5, 6]],
        ),
    ],
)
def test_a_dated_model_asks_which_column_holds_the_times(saved, text, timeline, readings):
    path = saved(text)
    with pytest.raises(InputError, match="the times may be under") as error:
        dense(path, timeline)
    assert [dense(path, timeline, **keys)[:2] for keys in offers(error)] == readings


def test_matlabs_day_numbers_are_dates(saved):
    first = MARCH.toordinal() + 366  # MATLAB counts from the year 0, which was a leap year.
    path = saved(f"date,n\n{first - 1},4\n{first},5\n{first + 1},6")
    assert dense(path, dated()) == [5, 6, 6]


def test_dates_that_end_their_months_get_a_hint(saved):
    with pytest.raises(InputError, match="If each date ends its row's period"):
        dense(saved("month,n\n2021-03-31,5\n2021-04-30,6"), dated(unit="month"))


def test_a_blank_in_a_single_column_keeps_its_step(saved):
    assert dense(saved('n\n5.0\n""\n7.0\n""'), TIME, missing=0) == [5, 0, 7, 0]
    assert "Empty rows" in assumed(saved("n\n5\n\n7\n8"), TIME)


def test_a_total_under_a_series_is_skipped(saved):
    path = saved("date,n\n2021-03-01,5\n2021-03-02,6\nTotal,11")
    assert (dense(path, dated()), "'Total' adds up" in assumed(path, dated())) == ([5, 6, 6], True)


def test_a_total_that_is_named_or_stated_may_be_rounded(saved):
    rows = "r,n\na,10300\nb,25200\nc,47400\n"
    assert read_labels(saved(rows + "Yhteensä,84000"), total=True) == ["a", "b", "c"]
    with pytest.raises(InputError, match="adds up"):
        read_labels(saved(rows + "Total,84000"))


@pytest.mark.parametrize(("first", "is_warned"), [("north", True), ("Name", False)])
def test_a_list_that_may_lack_its_header_gets_a_warning(saved, first, is_warned):
    sets = {"r": {"file": str(saved(f"{first}\nsouth\neast"))}}
    result = simulate(Problem(horizon=1, sets=sets, states={"X": 0}, next={"X": "X"}))
    assert any("was read as the header" in one for one in result.warnings) == is_warned


def test_a_point_that_may_group_thousands_gets_a_warning(saved):
    assert "'1.200' was taken for a decimal" in assumed(saved("young\t1.200\nold\t470"), AGE)
    assert not assumed(saved("young\t1.200\nold\t0.470"), AGE)


def test_a_column_that_cannot_be_read_is_still_shown(saved):
    with pytest.raises(InputError, match=r"To read 'n', first mend .*'6 p' is not a number"):
        dense(saved("code,age,n\n7,young,5\n8,old,6 p"), AGE)


def test_one_year_is_offered_before_a_sum_over_years(saved):
    path = saved("age,when,value\nyoung,2020,1\nyoung,2021,2\nold,2020,3\nold,2021,4")
    with pytest.raises(InputError) as error:
        dense(path, AGE)
    assert dense(path, AGE, **offers(error)[0]) == [1, 3]


def test_the_spellings_of_r_and_matlab(saved):
    assert dense(saved('"x"\n"Zone 1" 3\n"north" 1\n"Zürich" 2'), REGION) == [1, 2, 3]
    assert dense(saved("x65_,x0_64\n2,1"), Set("age", ["0-64", "65+"])) == [1, 2]
    assert dense(saved("age,2020,2021\nold,3,4\nyoung,1,2"), AGE, column=2021) == [2, 4]


@pytest.mark.parametrize("calendar", [None, Calendar(MARCH)])
def test_dates_under_any_heading_order_the_controls(saved, calendar):
    path = saved("Datum;u\n03.03.2021;3\n02.03.2021;2\n01.03.2021;1")
    schedule = read_schedule(path, Layout(["u"], [], 3, calendar=calendar))
    assert schedule.controls["u"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("turn", [np.array, np.transpose])
def test_a_matlab_matrix_holds_the_members_of_its_variable(matfile, turn):
    u, S = np.arange(6.0).reshape(2, 3), np.arange(8.0).reshape(2, 4)
    schedule = read_schedule(matfile(t=range(4), u=turn(u), S=turn(S), lambda_S=-S), INDEXED)
    assert schedule.controls["u[b]"].tolist() == [3, 4, 5]
    assert schedule.states["S[b]"].tolist() == (-schedule.costates["S[b]"]).tolist() == [4, 5, 6, 7]


def test_a_member_may_follow_an_underscore(saved):
    controls = read_schedule(saved("u_b,u_a\n1,4\n2,5\n3,6"), INDEXED).controls
    assert controls["u[a]"].tolist() == [4, 5, 6]


def test_a_matlab_scalar_holds_for_every_scenario(matfile):
    records = read_records(matfile(beta=[2, 3], gamma=0.5), ["beta", "gamma"])
    assert [one.cells for one in records] == [{"beta": beta, "gamma": 0.5} for beta in (2, 3)]


@pytest.mark.parametrize(
    "text", ["parameter,low,high\nbeta,2,3", ",low,high\nbeta,2,3", '"","beta"\n"low",2\n"high",3']
)
def test_the_names_of_scenarios_need_no_heading(saved, text):
    records = read_records(saved(text), ["beta", "name"])
    assert [one.cells for one in records] == [
        {"name": "low", "beta": 2},
        {"name": "high", "beta": 3},
    ]


@pytest.mark.parametrize(
    "text",
    [
        "age,sex,n\nyoung,F,4\nyoung,M,5\nyoung,Total,9\nold,Total,3",
        "age,sex,n\nyoung,F,4\nyoung,M,5\nyoung,Kõik,9\nold,F,2\nold,M,1\nold,Kõik,3\nold,X,",
    ],
)
def test_a_total_is_told_although_a_group_lacks_a_part(saved, text):
    with pytest.raises(InputError, match="add up the others") as error:
        dense(saved(text), AGE, combine="sum", missing=0)
    assert dense(saved(text), AGE, **offers(error)[0]) == [9, 3]


@pytest.mark.parametrize("clock", [("Jan", "Feb", "Mar"), [f"2021-03-0{day}" for day in (1, 2, 3)]])
def test_a_total_above_a_series_is_no_step(saved, clock):
    rows = "".join(f"{when},{value}\n" for when, value in zip(clock, (5, 9, 4), strict=True))
    assert dense(saved(f"when,n\nGesamt,18\n{rows}"), TIME) == [5, 9, 4, 4]


def test_round_numbers_in_proportion_are_no_total(saved):
    assert read_labels(saved("r,beds,icu\na,100,10\nb,200,20\nc,300,30")) == ["a", "b", "c"]


def test_a_footnote_under_one_column_is_no_member(saved):
    path = saved("region\nnorth\nsouth\neast\n\nSource: census")
    assert read_labels(path) == ["north", "south", "east"]


def test_the_first_of_two_columns_of_names_is_taken(saved):
    assert not assumed(saved("a,b,n\nyoung,Young,1\nold,Old,2"), AGE)
    path = saved("own,nearest,n\nyoung,old,1\nold,young,2")
    assert (dense(path, AGE), "If 'nearest' is meant" in assumed(path, AGE)) == ([1, 2], True)


def test_a_members_own_heading_wins_over_an_underscore(saved):
    path = saved("u_a,u[a],u[b]\n9,1,4\n9,2,5\n9,3,6")
    assert read_schedule(path, INDEXED).controls["u[a]"].tolist() == [1, 2, 3]


def test_round_numbers_that_add_up_are_combined_with_a_warning(saved):
    path = saved("age,from,n\nyoung,A,1\nyoung,B,2\nyoung,C,3\nold,A,10\nold,B,20\nold,C,30")
    assert dense(path, AGE, combine="sum") == [6, 60]
    assert "'C' add up the others" in assumed(path, AGE, combine="sum")


def test_the_index_of_pandas_is_no_set_that_counts_from_one(saved):
    path = saved(",0,1,2\n0,1.5,2,3\n1,4,5,6\n2,7,8,9")
    assert dense(path, CLASS, CLASS) == [[1.5, 2, 3], [4, 5, 6], [7, 8, 9]]


def test_dates_in_digits_may_run_across_a_months_end(saved):
    path = saved("age,lat,20210228,20210301,20210302\nyoung,4.5,1,2,3\nold,4.5,4,5,6")
    assert dense(path, AGE, dated()) == [[2, 3, 3], [5, 6, 6]]


def test_a_series_that_doubles_keeps_its_last_step(saved):
    path = saved("when,n\nMon,1\nTue,1\nWed,2\nThu,4")
    assert (dense(path, TIME), "taken for a step" in assumed(path, TIME)) == ([1, 1, 2, 4], True)


def test_a_title_that_is_taken_for_a_sets_header_gets_a_warning(workbook):
    path = workbook(Set=[["Inputs"], ["Updated", "today"], [], ["area"], ["north"], ["south"]])
    sets = {"r": {"file": str(path)}}
    result = simulate(Problem(horizon=1, sets=sets, states={"X": 0}, next={"X": "X"}))
    assert any("'Inputs', was read as the header" in one for one in result.warnings)


@pytest.mark.parametrize("last", ["04/07/2021", "not yet"])
def test_dates_that_cannot_be_read_do_not_block_the_controls_beside_them(saved, last):
    path = saved(f"step,u,saved\n0,1,01/02/2021\n1,2,03/02/2021\n2,3,{last}")
    assert read_schedule(path, Layout(["u"], [], 3)).controls["u"].tolist() == [1, 2, 3]
