import pytest

from pyomo_epi.base.errors import InputError
from pyomo_epi.tables.lists import read_records

KNOWN = ["beta", "b", "B", "only", "Cap", "CAP"]
SCENARIOS = [{"beta": 0.5, "B": 2.0, "only": "u,v", "who": "me"}, {"beta": 0.25, "who": "n/a"}]


@pytest.mark.parametrize(
    "text",
    [
        'beta,B,only,who\n0.5,2,"u,v",me\n0.25,,,n/a',
        "Plan for beta\n\nBETA (1/day);B;Only;who;\n0,5;2;u,v;me;\n;;;;\n0,25;;;n/a;",
        ',β,B,only,who\n0,0.5,2,"u,v",me\n1,0.25,,,n/a',
        "beta\t0.5\t0.25\nB\t2\t\nonly\tu,v\t\nwho\tme\tn/a",
    ],
)
def test_scenarios_as_people_save_them(saved, text):
    assert [record.cells for record in read_records(saved(text), KNOWN)] == SCENARIOS


def test_places_are_the_rows_of_the_sheet(workbook):
    path = workbook(Notes=[["Read me"]], Plan=[["Title"], [], ["b", "B"], [1, 2]])
    [record] = read_records(path, KNOWN)
    assert (record.place, record.cells) == (f"{path}, sheet 'Plan', row 4", {"b": 1, "B": 2})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cap\n1", "may mean 'Cap' or 'CAP'"),
        ("beta,Beta\n1,2", "given twice"),
        ("who,b\nme,1\nyou,2\nSum,3", "adds up"),
        ("1,2\n3,4", "no header"),
        ("beta,b\n1,#DIV/0!", "line 2, under 'b'.*not a finite number"),
        ('beta,b\n1,"1,500"', "ambiguous"),
        ("beta,b\n1,2\n3", "line 3: the row has 1 cell "),
    ],
)
def test_refusals_name_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_records(saved(text), KNOWN)
