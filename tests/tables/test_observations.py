from datetime import datetime

import pytest

from pyomo_epi.base.calendar import Calendar
from pyomo_epi.base.errors import InputError
from pyomo_epi.tables.entry import Axis, Entry
from pyomo_epi.tasks.fit.times import read_observations


def test_times_are_as_written_and_blanks_are_left_out(saved):
    path = saved("day,cases,deaths\n3,5,\n1.5,2,0\n10,,1\n10,7,NA\n3,6,")
    times, cases = read_observations(Entry(path, column="cases"))
    assert (times.tolist(), cases.values.tolist()) == ([3, 1.5, 10, 3], [5, 2, 7, 6])
    assert read_observations(Entry(path, column="deaths"))[0].tolist() == [1.5, 10]


def test_dates_members_and_where(saved):
    path = saved("date,age,sex,n\n2021-01-15,old,F,1\n2021-01-08,young,F,2\n2021-01-08,old,M,3")
    entry, age = Entry(path, column="n", where=(("sex", ("F",)),)), Axis("age", ["young", "old"])
    times, found = read_observations(entry, [age], Calendar(datetime(2021, 1, 1), "week"))
    assert (times.tolist(), found.positions[:, 0].tolist(), found.notes) == ([2, 1], [1, 0], [])
    times, found = read_observations(entry, [age])
    assert (times.tolist(), "2021-01-08 was taken as t = 0" in found.notes[0]) == ([7, 0], True)


def test_observations_need_times(saved):
    with pytest.raises(InputError, match="no column holds times"):
        read_observations(Entry(saved("cases\n5\n9"), column="cases"))
