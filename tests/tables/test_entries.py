"""Files in the shapes in which data are published, and the keys that say how to read them."""

import numpy as np
import pandas as pd
import pytest

from pyomo_epi import Problem, simulate
from pyomo_epi.base.errors import InputError
from pyomo_epi.language.timeline import Timeline
from tests.tables.reading import AGE, CLASS, REGION, TIME, Set, assumed, dense, offers, read_labels

DELIVERIES = """area,supplier,doses,delivered,code
old,B,5,2021-01-06,02
young,A,10,2021-01-04,01
young,B,20,2021-01-04,01
other,A,99,2021-01-05,03
young,A,40,2021-01-06,01
"""
CASES = """Province,Country,Lat,Long,1/30/20,1/31/20,2/1/20
,young,10.5,20.5,1,2,3
East,old,,,10,20,30
West,old,1.5,2.5,100,200,300
,other,0,0,7,7,7
"""


@pytest.mark.parametrize("where", [{"area": "young"}, {"code": 1}, {"Area": ["YOUNG"]}])
@pytest.mark.parametrize(("combine", "first"), [("sum", 30), ("mean", 15)])
def test_where_combine_and_missing(saved, where, combine, first):
    keys = {"column": "doses", "where": where, "combine": combine, "missing": 0}
    assert dense(saved(DELIVERIES), TIME, **keys) == [first, 0, 40, 0]


@pytest.mark.parametrize("by", ["area", ["area", "delivered"], ["delivered", "area"]])
def test_by_skips_other_labels_and_says_so(saved, by):
    path, keys = saved(DELIVERIES), {"column": "doses", "by": by, "combine": "sum", "missing": 0}
    assert dense(path, AGE, TIME, **keys) == [[30, 0, 40, 0], [0, 0, 5, 0]]
    assert "no members of age: 'other'" in assumed(path, AGE, TIME, **keys)


def test_by_orders_the_indexes_of_one_set(saved):
    assert dense(saved("w,to,from\n7,old,young"), AGE, AGE, by=["from", "to"]) == [[0, 7], [0, 0]]


def test_a_set_may_be_called_month(saved):
    path, month = saved("month,t,n\n2,0,5\n1,0,4"), Set("month", ["1", "2"])
    assert dense(path, month, Timeline(1), by="month") == [[4, 4], [5, 5]]


def test_series_may_be_named_by_numbers(saved):
    assert dense(saved("t,101,102\n0,1,4\n1,2,5\n2,3,6"), TIME, column="102") == [4, 5, 6, 6]


def test_a_misspelled_member_is_not_offered_for_skipping(saved):
    with pytest.raises(InputError, match="Did you mean 'young'") as error:
        dense(saved("age,n\nyuong,1\nold,2"), AGE)
    assert offers(error) == []


def test_a_count_that_may_be_the_steps_is_not_passed_over_in_silence(saved):
    path = saved("giorno,value\n2,7\n0,5\n1,6")
    assert "If 'giorno' holds their steps" in assumed(path, TIME)
    assert dense(path, TIME, by="giorno") == [5, 6, 7, 7]


def test_members_numbered_from_zero_are_neither_row_numbers_nor_steps(saved):
    zone = Set("zone", ["0", "1"])
    assert dense(saved(",name,value\n0,1,5.5\n1,0,7.5"), zone) == [7.5, 5.5]
    assert dense(saved("day,0,1\n0,5,6\n1,7,8"), zone, Timeline(2)) == [[5, 7, 7], [6, 8, 8]]


def test_missing_fills_members_blanks_and_combinations(saved):
    assert dense(saved("region,n\nnorth,1\nZürich,NA"), REGION, missing=-1) == [1, -1, -1]
    assert dense(saved("a,b,w\nold,young,7"), AGE, AGE, missing=1) == [[1, 1], [7, 1]]


def test_a_wide_table_of_dates(saved):
    path = saved(CASES)
    assert dense(path, TIME, where={"Country": "young"}) == [1, 2, 3, 3]
    assert dense(path, TIME, column="young") == [1, 2, 3, 3]
    assert dense(path, AGE, TIME, by="Country", combine="sum")[1] == [110, 220, 330, 330]


@pytest.mark.parametrize("labels", [["age0", "age5"], ["0-4", "5-9"]])
def test_one_row_of_a_table_with_ages_across(saved, labels):
    path = saved('"Place, or area *",Year,age0,age5\nAland,2020,1.250,2\nBland,2020,3.125,4')
    assert dense(path, Set("age", labels), where={"Place, or area *": "Bland"}) == [3.125, 4]


@pytest.mark.parametrize(
    "text",
    [
        '"","V1","V2"\n"1",1,2\n"2",3,4',
        '"V1" "V2"\n"1" 1 2\n"2" 3 4',
        "X1,X2\n1,2\n3,4",
        '"","X65.","X0.64"\n"65+",4,3\n"0-64",2,1',
        '"","V1","V2"\n"0-64",1,2\n"65+",3,4',
        "0-64,1,2\n65+,3,4",
        "0,1\n1,2\n3,4",
        ",0,1\n0,1,2\n1,3,4",
    ],
)
def test_the_matrices_of_r_and_pandas(saved, text):
    age = Set("age", ["0-64", "65+"])
    assert dense(saved(text), age, age) == [[1, 2], [3, 4]]


def test_numbered_columns_beside_shuffled_rows_are_refused(saved):
    with pytest.raises(InputError, match="columns have no labels"):
        dense(saved(",V1,V2\nold,1,2\nyoung,3,4"), AGE, AGE)


def test_a_sheet_by_name(workbook):
    path = workbook(Aland=[["X1", "X2"], [1, 2], [3, 4]], Bland=[[5, 6], [7, 8]])
    assert dense(path, AGE, AGE, sheet="aland") == [[1, 2], [3, 4]]
    assert dense(path, AGE, AGE, sheet="Bland") == [[5, 6], [7, 8]]
    assert "in the order of age" in assumed(path, AGE, AGE, sheet="Bland")
    with pytest.raises(InputError, match="no sheet 'Blnd'. Did you mean 'Bland'"):  # noqa: RUF043
        dense(path, AGE, AGE, sheet="Blnd")
    with pytest.raises(InputError, match="several tables") as error:
        dense(path, AGE, AGE)
    assert offers(error) == [{"sheet": "Aland"}, {"sheet": "Bland"}]


@pytest.mark.parametrize(
    "text",
    [
        "date,age,n\n2021-03-02,old,5\n2021-03-01,young,1\n2021-03-01,old,4\n2021-03-02,young,2",
        "2021-03-01,young,1\n2021-03-01,old,4\n2021-03-02,young,2\n2021-03-02,old,5",
        "2021-03-01,1,4\n2021-03-02,2,5",
        "13.03.2021;1;4\n14.03.2021;2;5",
        "data,old,young\n2021-03-01T18:00:00,4,1\n2021-03-02T17:00:00,5,2",
        "age,X3.13.21,X3.14.21\nyoung,1,2\nold,4,5",
        "week,young,old\n2020-W53,1,4\n2021-W01,2,5",
    ],
)
def test_dated_tables(saved, text):
    assert dense(saved(text), AGE, Timeline(2)) == [[1, 2, 2], [4, 5, 5]]


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("extra", [0, 1, 5])
def test_the_default_header_of_pandas_is_no_step(saved, index, extra):
    values = np.arange(2.5, 8.5 + 2 * extra).reshape(-1, 2)
    series = saved(pd.Series(values[:, 0]).to_csv(index=index), "series.csv")
    assert dense(series, TIME)[:3] == [2.5, 4.5, 6.5]
    for frame in (values, values.astype(int)):
        path = saved(pd.DataFrame(frame).to_csv(index=index))
        assert [row[:3] for row in dense(path, AGE, TIME)] == frame[:3].T.tolist()


def test_a_first_zero_among_whole_numbers_stays_a_value_with_a_warning(saved):
    path = saved("0\n10\n20\n30")
    assert (dense(path, TIME), "taken for values" in assumed(path, TIME)) == (
        [0, 10, 20, 30],
        True,
    )


def test_two_columns_of_members_are_two_readings(saved):
    path = saved("OBJECTID,code,people\n1,3,30\n2,1,10\n3,2,25")
    with pytest.raises(InputError, match="both 'OBJECTID' and 'code'") as error:
        dense(path, CLASS, column="people")
    assert [dense(path, CLASS, **keys) for keys in offers(error)] == [[30, 10, 25], [10, 25, 30]]


@pytest.mark.parametrize(
    ("text", "axes", "values"),
    [
        (DELIVERIES, [AGE, TIME], [[30, 0, 40, 0], [0, 0, 5, 0]]),
        (CASES, [AGE, TIME], [[1, 2, 3, 3], [110, 220, 330, 330]]),
        ("t,x\n0,1\n2,5", [TIME], [1, 0, 5, 0]),
        ("age,n\nyoung,1", [AGE], [1, 0]),
    ],
)
def test_the_entry_that_a_refusal_shows_reads_the_file(saved, text, axes, values):
    with pytest.raises(InputError) as error:
        dense(saved(text), *axes)
    assert dense(saved(text), *axes, **offers(error)[0]) == values


@pytest.mark.parametrize(
    "rows",
    ["a,100,.1\nb,300,.2\nc,50,.3\nd,7,.1\nYhteensä,457,.2", "Italia,450,9\na,100,3\nb,350,6"],
)
def test_a_total_is_told_by_its_values(saved, rows):
    path = saved(f"age,people,rate\n{rows}")
    total = max(rows.split(), key=lambda row: float(row.split(",")[1])).split(",")[0]
    with pytest.raises(InputError, match=f"the row '{total}' adds up") as error:
        read_labels(path)
    without, kept = (read_labels(path, **keys) for keys in offers(error))
    assert set(kept) - set(without) == {total}
    assert f"'{total}' adds up" in assumed(path, Set("age", without), column="rate")


def test_rows_are_not_combined_with_their_own_total_unasked(saved):
    path = saved("age,sex,n\nyoung,F,4\nyoung,M,5\nyoung,Alle,9\nold,F,2\nold,M,1\nold,Alle,3")
    with pytest.raises(InputError, match="'Alle' add up the others") as error:
        dense(path, AGE, combine="sum")
    assert [dense(path, AGE, **keys) for keys in offers(error)] == [[9, 3], [18, 6]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": {"area": "yuong"}}, "no row that is left has 'yuong'.*Did you mean 'young'"),
        ({"where": "young"}, "'where' gives a value for a column"),
        ({"by": ["area", "code", "supplier"]}, "one column for each index"),
        ({"combine": "add"}, '"sum" or "mean"'),
        ({"missing": "zero"}, "'missing' is a number"),
        ({"missing": float("nan")}, "'missing' is a number"),
        ({"sheet": "A"}, "only a workbook has sheets"),
        ({"colum": "doses"}, "Did you mean 'column'"),
    ],
)
def test_bad_keys(saved, keys, message):
    with pytest.raises(InputError, match=message):
        dense(saved(DELIVERIES), AGE, TIME, **keys)


@pytest.mark.parametrize(
    ("labels", "text", "values", "note"),
    [
        ("12", "1,2\n3,4\n5,6\n7,8", [[1, 3, 5, 7], [2, 4, 6, 8]], "for values"),
        ("12", "2,1\n3,4\n5,6\n7,8", [[2, 3, 5, 7], [1, 4, 6, 8]], "for values"),
        ("12", "2,1\n3.0,4.0\n5.0,6.0\n7.0,8.0", [[4, 6, 8, 8], [3, 5, 7, 7]], "for members"),
        ("49", "9,4\n3,4\n5,6\n7,8", [[4, 6, 8, 8], [3, 5, 7, 7]], "for members"),
    ],
)
def test_a_first_row_that_equals_the_labels(saved, labels, text, values, note):
    path, zone = saved(text), Set("zone", list(labels))
    assert dense(path, zone, TIME) == values
    assert note in assumed(path, zone, TIME)


@pytest.mark.parametrize(
    "months", ["Jan 2021,Dec 2020,Feb 2021", "September-2021,AUG-2021,October-2021"]
)
def test_months_by_name_are_dates(saved, months):
    rows = map(",".join, zip(months.split(","), "213", strict=True))
    assert dense(saved("month,n\n" + "\n".join(rows)), TIME) == [1, 2, 3, 3]


def test_times_that_cannot_be_read_are_not_passed_over_in_silence(saved):
    path = saved("month,doses\n2021Q2,5\n2021Q1,6\n2021Q3,7")
    assert "taken in order. To date them, write '2021Q2'" in assumed(path, TIME)


@pytest.mark.parametrize("note", ["Source: census", "* provisional", "Figures are rounded."])
def test_footnotes_are_no_members(saved, workbook, note):
    rows = [["age", "n"], ["young", "5"], ["old", "6"], [], [note], ["Statistics office"]]
    for path in (saved("\n".join(map(",".join, rows))), workbook(Table=rows)):
        assert (read_labels(path), dense(path, AGE)) == (["young", "old"], [5, 6])
        assert "The notes from" in assumed(path, AGE)


def test_a_last_member_with_no_value_is_no_footnote(workbook):
    rows = [["age", "n"], ["young", 5], ["adult", 6], [], ["old"]]
    assert read_labels(workbook(Table=rows)) == ["young", "adult", "old"]


def test_a_total_is_told_by_the_name_beside_its_code(saved):
    path = saved("code,name,n\n01,North,13\n02,South,47\n00,Total,60")
    with pytest.raises(InputError, match="the row '00' adds up"):
        read_labels(path, "code")
    assert read_labels(path, "code", total=True) == ["01", "02"]


def test_the_sheet_that_reads_is_offered_wherever_it_stands(workbook):
    notes = {title: [["Read me"]] for title in ("Cover", "Contents", "Notes")}
    with pytest.raises(InputError) as error:
        dense(workbook(**notes, Data=[[1, 2], [3, 4]]), AGE, AGE)
    assert offers(error) == [{"sheet": "Data"}]


def test_a_blank_in_a_series_may_be_zero_or_the_value_before(saved):
    path = saved("t,x\n0,4\n1,NA\n2,6")
    with pytest.raises(InputError) as error:
        dense(path, TIME)
    assert [dense(path, TIME, **keys)[:3] for keys in offers(error)] == [[4, 0, 6], [4, 4, 6]]


def test_a_total_is_offered_in_place_of_a_sum_that_would_count_twice(saved):
    path = saved("age,sex,n\nyoung,F,4\nyoung,M,5\nyoung,Alle,9\nold,F,2\nold,M,1\nold,Alle,3")
    with pytest.raises(InputError) as error:
        dense(path, AGE)
    assert dense(path, AGE, **offers(error)[0]) == [9, 3]
    assert {"combine": "sum"} not in offers(error)


@pytest.mark.parametrize(
    ("unit", "start", "text"),
    [
        ("week", "2020-12-28", "year,week,x\n2020,52,1\n2020,53,2\n2021,1,3\n2021,2,4"),
        ("week", "2021-01-11", "year_week,x\n2021-01,1\n2021-02,2\n2021-03,3\n2021-04,4"),
        ("week", "2021-01-11", "week,x\n0,2\n1,3\n2,4"),
        ("month", "2020-12-01", "Month,Year,x\n11,2020,1\n12,2020,2\n1,2021,3\n2,2021,4"),
        ("day", "2021-01-31", "year,month,day,x\n2021,1,30,1\n2021,1,31,2\n2021,2,1,3\n2021,2,2,4"),
    ],
)
def test_dates_split_over_columns(saved, unit, start, text):
    problem = Problem(
        start=start,
        time_unit=unit,
        horizon=3,
        parameters={"x[t]": {"file": str(saved(text))}},
        states={"digits": 0},
        next={"digits": "10*digits + x[t]"},
    )
    assert simulate(problem).final["digits"] == 234
