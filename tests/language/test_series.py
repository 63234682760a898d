"""Series in files, on a model's calendar and steps."""

import datetime
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_epi import InputError, Problem, load, simulate
from pyomo_epi.ir.tape import TapeWriter
from pyomo_epi.model.model import Time
from pyomo_epi.problem import assumptions_of, model_of, system_of

DAILY = "date,n\n" + "".join(f"2021-03-{day:02},{day}\n" for day in range(21, 0, -1))
WEEKLY = "date,n\n2021-03-01,1\n2021-03-08,2\n2021-03-15,3"


@pytest.fixture
def model(write):
    def made(text, keys=None, **settings):
        entry = {"file": str(write("d.csv", text)), **(keys or {})}
        has_rates = "dt" in settings or "duration" in settings
        equations = {"rates": {"X": "d[t]"}} if has_rates else {"next": {"X": "X + d[t]"}}
        return Problem(parameters={"d[t]": entry}, states={"X": 0}, **equations, **settings)

    return made


def steps(problem):
    """The series at the start of each step."""
    t = Time.of(system_of(problem).times[:-1])
    return model_of(problem).at(TapeWriter(1), t).scope.tables["d"].value[:, 0].tolist()


@pytest.mark.parametrize(
    ("text", "keys", "unit", "values", "warning"),
    [
        (DAILY, {}, "day", [6, 7, 8, 9], ""),
        (WEEKLY, {}, "day", [1, 1, 2, 2], "held for 7 days"),
        (WEEKLY, {"missing": 0}, "day", [0, 0, 2, 0], ""),
        (DAILY, {"combine": "sum"}, "week", [63, 112], ""),
        (DAILY, {"combine": "mean"}, "week", [9, 16], ""),
        (WEEKLY, {}, "week", [2, 3], ""),
        (
            "date,n\n2021-01-01,5\n2021-03-08,6\n2021-03-09,7",
            {"missing": "previous"},
            "day",
            [5, 5, 6, 7],
            "",
        ),
        ("date,n\n06/03/2021,1\n06/04/2021,2\n06/05/2021,3", {}, "month", [1, 2, 3], "day-first"),
        ("date,n\n3/5/21,1\n3/6/21,2\n3/7/21,3", {}, "day", [2, 3], "month-first"),
        (
            "date,n\n3/6/21,1\n3/7/21,2\n3/9/21,3",
            {"dates": "month-first", "missing": 0},
            "day",
            [1, 2, 0, 3],
            "",
        ),
        ("date,n\n44260,1\n44261,2\n44262,3", {}, "day", [2, 3], ""),
        ("date,n\n20210305,1\n20210306,2\n20210307,3", {}, "day", [2, 3], ""),
        ("step,Datum,n\n0,2021-03-05,1\n1,2021-03-06,2\n2,2021-03-07,3", {}, "day", [2, 3], ""),
        ("week,n\n0,1\n1,2", {}, "day", [1] * 7 + [2], "held for 7 days"),
    ],
)
def test_series_are_aligned_by_date(model, text, keys, unit, values, warning):
    start = datetime.date(2021, 3, 6)
    problem = model(text, keys, start=start, time_unit=unit, horizon=len(values))
    assert steps(problem) == values
    assert [warning in one for one in assumptions_of(problem)] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("text", "keys", "settings", "message"),
    [
        (DAILY, {}, {"start": "2021-02-27"}, "begins at '2021-03-01', after 2021-02-27"),
        (DAILY, {}, {"start": "2021-03-20"}, "gives 2 steps.*ends at '2021-03-21'"),
        (DAILY, {"missing": 0}, {"start": "2020-03-01"}, "and the model from 2020-03-01"),
        (DAILY, {}, {"start": "2021-03-01", "time_unit": "week"}, 'combine = "sum"'),
        (DAILY, {"combine": "sum"}, {"start": "2021-03-02", "time_unit": "weeks"}, "gives 2.857"),
        (WEEKLY + "\n2021-03-16,1", {}, {"start": "2021-03-01"}, 'missing = 0(.|\n)*"previous"'),
        ("date,n\n3/6/21,1\n3/7/21,2\n3/9/21,3", {"missing": 0}, {}, "day or with the month"),
        (DAILY, {}, {"start": "1/3/2021"}, "year-month-day"),
        (DAILY, {}, {"time_unit": "dy"}, "Did you mean 'day'"),
        (DAILY, {}, {"start": "9999-01-01"}, "past the year 9999"),
    ],
)
def test_refusals(model, text, keys, settings, message):
    with pytest.raises(InputError, match=message):
        model(text, keys, horizon=3, **settings)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("time,n\n0,10\n1,20\n2,30\n3,40\n4,50", [10, 10, 20, 20]),
        ("date,n\n2021-03-01,10\n2021-03-02,20", [10, 10, 20, 20]),
        ("t,0,1\nn,10,20", [10, 10, 20, 20]),
        ("time,n\n0,10\n0.5,15\n1,20\n1.5,25", [10, 15, 20, 25]),
        ("step,n\n0,10\n1,15\n2,20\n3,25", [10, 15, 20, 25]),
        ("n\n10\n15\n20\n25", [10, 15, 20, 25]),
    ],
)
def test_with_rates_a_time_column_is_time(model, text, values):
    assert steps(model(text, horizon=4, dt=0.5)) == values


@settings(max_examples=25)
@given(
    values=st.lists(st.integers(1, 99), min_size=2, max_size=9),
    spacing=st.sampled_from([0.1, 0.5, 1, 7]),
    horizons=st.tuples(st.integers(1, 40), st.integers(1, 40)),
)
def test_the_integral_is_kept_for_any_step_also_once_stored(model, values, spacing, horizons):
    text = "time,n\n" + "".join(f"{at * spacing:.1f},{n}\n" for at, n in enumerate(values))
    duration = spacing * len(values)
    problem = model(text, horizon=horizons[0], dt=duration / horizons[0])
    stored = Problem.from_dict(problem.to_dict())
    other = stored.modified({"horizon": horizons[1], "dt": duration / horizons[1]})
    for one in (problem, other):
        assert simulate(one).final["X"] == pytest.approx(sum(values) * spacing)


def test_with_no_start_a_date_for_each_unit_step_is_that_step(model):
    assert steps(model(WEEKLY, horizon=3, dt=1)) == [1, 2, 3]
    assert steps(model(WEEKLY, horizon=8, dt=1)) == [1] * 7 + [2]


def test_a_duration_alone(model):
    problem = model(DAILY, start="2021-03-02", duration=3)
    assert simulate(problem).final["X"] == pytest.approx(2 + 3 + 4)
    with pytest.raises(InputError, match="goes by steps, so give 'dt'"):
        model("n\n" + "5\n" * 200, duration=3)


def test_dated_controls_begin_at_the_start(write):
    controls, path = {"u": {"min": 0, "max": 9}}, write("u.csv", WEEKLY.replace(",n", ",u"))
    settings = {"start": "2021-03-01", "time_unit": "week", "horizon": 3}
    problem = Problem(**settings, states={"X": 0}, controls=controls, next={"X": "X + u"})
    assert simulate(problem, path).final["X"] == 6
    with pytest.raises(InputError, match="Begin at the model's 'start'"):
        simulate(problem.modified({"start": "2021-02-22"}), path)


def test_calendars_that_disagree_get_a_warning_that_is_stored(write):
    texts = {"d": DAILY, "e": DAILY, "w": WEEKLY}
    series = {f"{n}[t]": {"file": str(write(f"{n}.csv", text))} for n, text in texts.items()}
    problem = Problem(horizon=3, parameters=series, states={"X": 0}, next={"X": "X"})
    [warning] = [one for one in assumptions_of(problem) if "disagrees" in one]
    assert warning.startswith("w (w.csv): Its calendar disagrees with that of d")
    assert assumptions_of(pickle.loads(pickle.dumps(problem))) == assumptions_of(problem)
    assert not any(
        "disagrees" in w for w in assumptions_of(problem.modified({"start": "2021-03-01"}))
    )


def test_values_are_matched_on_the_column_that_the_set_came_from(write):
    write("a.csv", "OBJECTID,code,people\n1,3,300\n2,1,100\n3,2,250")
    write("b.csv", "FID,code,people\n1,2,20\n2,3,35\n3,1,10")
    text = """
        horizon = 1
        sets.region = { file = "a.csv", column = "code" }
        sets.some = { of = "region", members = [3] }
        parameters."n[region]" = { file = "a.csv", column = "people" }
        parameters."m[region]" = { file = "b.csv", column = "people" }
        parameters."k[some]" = { file = "a.csv", column = "people" }
        states.X = 0
        next.X = "n['3'] + m['3'] + k['3']"
    """
    assert simulate(load(write("m.toml", text))).final["X"] == 635


@pytest.mark.parametrize(
    "changes",
    [
        {"d": '{ file = "e.csv", column = "a b", where = { id = "09" }, missing = 0 }'},
        {"d": "{file=e.csv, column=a b, where={id=09}, missing=0}"},
        {"d": "e.csv", "d.column": "a b", "d.where.id": "09", "d.missing": "0"},
        {"d.csv": "e.csv", "d": {"column": "a b", "where": {"id": 9}, "missing": 0}},
    ],
)
def test_set_states_an_entry(model, write, monkeypatch, changes):
    monkeypatch.chdir(write("e.csv", "t,id,a b,c\n0,09,5,1\n2,09,7,1\n1,10,9,1").parent)
    assert steps(model(DAILY, horizon=3).modified(changes)) == [5, 0, 7]


def test_a_parameter_called_start_is_a_parameter():
    problem = Problem(horizon=1, parameters={"start": 2}, states={"X": 0}, next={"X": "start"})
    assert simulate(problem.modified({"start": 3})).final["X"] == 3
