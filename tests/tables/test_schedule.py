import pytest

from pyomo_epi.base.errors import InputError
from pyomo_epi.tables.layout import Layout
from pyomo_epi.tables.schedule import read_schedule

ONE = Layout(["theta"], ["S", "I"], horizon=3, dt=0.1)
TWO = Layout(["u", "v"], ["S", "I"], horizon=3)
INDEXED = Layout(["u[a,-x]", "u[b,-x]", "w"], ["S[a]", "S[b]"], horizon=2)
THETA = {"theta": [0.5, 0.25, 0.0]}
U_AND_V = {"u": [0.5, 0.25, 0.0], "v": [1.5, 2.0, 0.75]}


def lists(arrays):
    return {name: values.tolist() for name, values in arrays.items()}


@pytest.mark.parametrize(
    "text",
    [
        "theta\n0.5\n0.25\n0",
        "theta\n0,5\n0,25\n0",
        "0.5\n0.25\n0",
        "0,5\n0,25\n0\n",
        "0.5,0.25,0",
        "0,5;0,25;0",
        "   5.0000000e-01   2.5000000e-01   0.0000000e+00   9.0e+00\n",
        "THETA,0.5,0.25,0",
        "Run 7\nt,1,2,3\nθ,0.5,0.25,0",
        ",0,1,2\ntheta,0.5,0.25,0",
        "0,1,2\n0.5,0.25,0",
        "step,theta\n2,0\n0,0.5\n1,0.25",
        "k,θ*\n1,0.5\n2,0.25\n3,0\n4,NaN",
        "i,theta_opt\n0,0.5\n1,0.25\n2,0\n3,",
        "step,theta(t)\n0,0.5\n1,0.25\n2,0\n3",
        "Time (days),theta [1/day]\n0.1,5.0D-1\n0.2,25%\n0.3,−0",
        "date,$\\theta^*$\n31/01/2024,0.5\n01/02/2024,0.25\n02/02/2024,0",
        "date,theta\n2024-01-03,0\n2024-01-02,0.25\n2024-01-01,0.5",
        "date,theta\n30 janv 2024,0.5\n31 janv 2024,0.25\n1 févr 2024,0",
        "date,theta\n45000,0.5\n45001,0.25\n45002,0",
        "sep=;\nt;theta\n0;0,5\n0,1;0,25\n0,2;0",
        "My run, final\n\nhorizon,3\nstep,theta\n-,(1/day)\n0,0.5\n\n1,0.25\n2,0\n,\n",
        "% MATLAB\n# step theta\n0 0.5\n# checked\n1 0.25\n2 0",
        "step  theta\n0 0,5\n1\t0,25\n2 0",
        "step,\ttheta\n0,\t0.5\n1,\t0.25\n2,\t0",
        '"theta" "S"\n"1" 0.5 9\n"2" 0.25 9\n"3" 0 9',
        ",theta\n0,0.5\n1,0.25\n2,0",
        ",0\n0,0.5\n1,0.25\n2,0.0",
        "0\n0.5\n0.25\n0.0\n0.0",
        "1,0.5\n2,0.25\n3,0",
        "0,0.5\n0.1,0.25\n0.2,0",
        'theta,note\n0.5,"two\nlines"\n0.25,\n0,x',
    ],
)
def test_one_control_as_people_save_it(saved, text):
    assert lists(read_schedule(saved(text), ONE).controls) == THETA


@pytest.mark.parametrize(
    "text",
    [
        "V\tU\n1.5\t0.5\n2\t0.25\n0.75\t0",
        "# v u\n1.5 0.5\n2 0.25\n0.75 0",
        "0.5,1.5\n0.25,2\n0,0.75",
        "Results\n0,5 1,5\n0,25 2\n0 0,75",
        "0.5,0.25,0\n1.5,2,0.75",
        "v;1,5;2;0,75\nu;0,5;0,25;0;7",
        "day,u,v\n0,0.5,1.5\n7,0.25,2\n14,0,0.75",
    ],
)
def test_two_controls_as_people_save_them(saved, text):
    assert lists(read_schedule(saved(text), TWO).controls) == U_AND_V


@pytest.mark.parametrize(
    ("layout", "text", "message"),
    [
        (ONE, "", "empty"),
        (ONE, "step,theta", "no rows under the header"),
        (ONE, "step,teta\n0,1\n1,1\n2,1", "control theta. Did you mean 'teta'"),
        (ONE, "theta\n1\n1", "2 values, but the horizon needs 3"),
        (ONE, "theta\n1\n1\n1\n1\n1", "5 values"),
        (ONE, "t,theta\n0,1\n1,\n2,1\n3,1", "line 3, under 'theta': the cell is blank"),
        (ONE, "theta\nNaN\n1\n1\n1", "line 2.*'NaN' is not a finite"),
        (ONE, "theta\n#N/A\n1\n1\n1", "line 2.*'#N/A' is not a finite"),
        (ONE, "theta\n1\n1e999\n1", "line 3.*not a finite"),
        (ONE, "theta\n1\n1_0\n1", "'1_0' is not a number"),
        (ONE, "theta\n1\n10²\n1", "'10²' is not a number"),
        (ONE, "t;theta\n0;1,234\n1;2\n2;3", "line 2.*may mean 1.234 or 1234"),
        (ONE, "t;theta\n0;1.234\n1;2\n2;3", "line 2.*may mean 1.234 or 1234"),
        (ONE, "t,theta\n0,0,5\n1,0,25\n2,0,1", "line 2: the row has 3 cells where 2"),
        (ONE, "t theta S\n0 1 5\n1 1 5\n2 1 5\n3 5", "line 5: the row has 2 cells"),
        (ONE, 'theta,note\n1,"open\n1,x\n1,y\n', "line 2: a quotation mark"),
        (ONE, "step,theta\n0,1\n1,1\n3,1", "line 4.*from '1' to '3'"),
        (ONE, "step,theta\n0,1\n1,1\n1,1\n2,1", "line 4: step '1' is given again, after line 3"),
        (ONE, "step,theta\n5,1\n6,1\n7,1", "begin at '5'"),
        (ONE, "k,theta\n0,1\n1,1\n3,1\n4,1", "from '1' to '3'"),
        (ONE, "t,theta\n0,1\n0.2,1\n0.4,1", "should go up by 0.1"),
        (ONE, "date,theta\n2024-01-01,1\n2024-01-02,1\n2024-01-04,1", "to '2024-01-04'"),
        (ONE, "theta,theta_opt\n1,2\n1,2\n1,2", "given twice"),
        (ONE, "theta,theta\n1,2\n1,2\n1,2", "given twice"),
        (ONE, "theta(t+1)\n1\n1\n1", "no values for the control"),
        (ONE, "theta,\n0,0.5\n1,0.5\n2,0.5", "has no heading"),
        (ONE, "0\n0.5\n0.25\n0.0", "column numbers that pandas writes"),
        (ONE, "0.5,0.1\n0.2,0.1\n0.9,0.1", "no header and 2 series"),
        (TWO, "0,0.5\n1,0.5\n2,0.5", "the first holds steps"),
        (Layout(["u", "v"], [], 2), "0.1,0.2\n0.3,0.4", "in the rows or in the columns"),
        (Layout(["ab", "AB"], [], 1), "Ab,AB\n1,2", "may mean 'ab' or 'AB'"),
    ],
)
def test_refusals_name_the_cause(saved, layout, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_schedule(saved(text), layout)


@pytest.mark.parametrize(
    "costates",
    ["lambda_S,lam_I", "λ_S,lambdaI", "costate_S,Adjoint_i", "zeta1,ζ2", "lambda0,lambda1"],
)
def test_states_and_costates(saved, costates):
    rows = "0,0.5,9,1,4,8\n1,0.25,8,2,3,7\n2,0,7,3,2,6\n3,0.1,6,4,1,\n"
    schedule = read_schedule(saved(f"i,theta,S,I,{costates}\n{rows}"), ONE)
    assert lists(schedule.states) == {"S": [9, 8, 7, 6], "I": [1, 2, 3, 4]}
    assert lists(schedule.costates) == {"S": [4, 3, 2, 1], "I": [8, 7, 6]}
    assert schedule.notes == ["The last of 4 values of theta was ignored: controls end at step 2."]


@pytest.mark.parametrize(
    ("layout", "text", "note"),
    [
        (Layout(["v"], ["S"], 2), "υ\n0.5\n0.25", "'υ' was read as v."),
        (Layout(["v"], ["S"], 2), "ν*,0.5,0.25", "'ν*' was read as v."),
        (Layout(["u", "v"], ["S"], 2), "υ,u\n0.5,0.5\n0.25,0.25", "'υ' was read as v."),
        (Layout(["λ"], ["S"], 2), "lam\n0.5\n0.25", "'lam' was read as λ."),
        (Layout(["v"], ["S"], 2), "v,lam\n0.5,3\n0.25,2", "'lam' was read as the costate of S."),
        (Layout(["v"], ["S"], 2), "υ,v\n9,0.5\n9,0.25", "no such control or state: 'υ'."),
        (Layout(["v"], ["S", "I"], 2), "v,lam\n0.5,3\n0.25,2", "no such control or state: 'lam'."),
    ],
)
def test_a_look_alike_is_taken_only_where_nothing_else_fits(saved, layout, text, note):
    schedule = read_schedule(saved(text), layout)
    assert lists(schedule.controls) == {name: [0.5, 0.25] for name in layout.controls}
    assert schedule.notes[-1].endswith(note)


@pytest.mark.parametrize("head", ["t,theta\n", "Time (days),theta\n", ""])
@pytest.mark.parametrize("rows", [6, 7])
def test_a_file_keeps_its_own_time_grid(saved, head, rows):
    text = head + "".join(f"{0.05 * i:.2f},{i / 8}\n" for i in range(rows))
    schedule = read_schedule(saved(text), ONE)
    assert (schedule.horizon, lists(schedule.controls)) == (6, {"theta": [i / 8 for i in range(6)]})


def test_controls_at_uneven_times_are_interpolated(saved):
    times = [0, 0.013, 0.05, 0.11, 0.19, 0.23, 0.3]
    schedule = read_schedule(saved("t,theta\n" + "".join(f"{t},{2 * t}\n" for t in times)), ONE)
    assert schedule.controls["theta"] == pytest.approx([0, 0.2, 0.4])
    assert schedule.last_controls == pytest.approx({"theta": 0.6})
    assert "interpolated" in schedule.notes[-1]


def test_the_models_own_names_win(saved):
    layout = Layout(["lambda", "k"], ["time", "lambda1"], horizon=2)
    schedule = read_schedule(saved("k,time,lambda,lambda1\n1,5,0.5,7\n0,4,0.25,8"), layout)
    assert lists(schedule.controls) == {"lambda": [0.5, 0.25], "k": [1, 0]}
    assert lists(schedule.states) == {"time": [5, 4], "lambda1": [7, 8]}


def test_a_lower_case_i_that_does_not_count_is_the_state(saved):
    schedule = read_schedule(saved("i,theta,cost\n5,0.5,1\n9,0.25,1\n7,0,1"), ONE)
    assert lists(schedule.states) == {"I": [5, 9, 7]}
    assert "'cost'" in schedule.notes[0]


@pytest.mark.parametrize("text", ["u\n0.5\n0.25\n0", "0.5\n0.25\n0", "u,v\n0.5,\n0.25,\n0,"])
def test_a_control_that_is_switched_off_may_be_absent(saved, text):
    layout = Layout(["u", "v"], ["S"], horizon=3, optional={"v"})
    assert lists(read_schedule(saved(text), layout).controls) == {"u": U_AND_V["u"]}


TIDY = """step,time,variable,region,age,value
1,0.5,u,a,'-x,2
0,0,u,a,'-x,1
0,0,u,b,'-x,3
1,0.5,U,B,'-x,4
0,0,w,,,5
1,0.5,w,,,6
0,0,lambda_S,b,,7
1,0.5,lambda_S,b,,8
2,1,lambda_S,b,,9
"""


@pytest.mark.parametrize("order", [1, -1])
def test_tidy_form_in_any_column_order(saved, order):
    text = "\n".join(",".join(line.split(",")[::order]) for line in TIDY.splitlines())
    schedule = read_schedule(saved(text), INDEXED)
    assert lists(schedule.controls) == {"u[a,-x]": [1, 2], "u[b,-x]": [3, 4], "w": [5, 6]}
    assert lists(schedule.costates) == {"S[b]": [7, 8, 9]}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0,0,w,,,5\n", "", "'w' has no value before step '1'"),
        ("0,0,w", "1,0,w", "step '1' is given again"),
        (",w,", ",ww,", "control w. Did you mean 'ww'"),
    ],
)
def test_tidy_form_must_be_complete(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        read_schedule(saved(TIDY.replace(old, new)), INDEXED)


def test_a_result_folder_gives_only_its_controls(saved, tmp_path):
    with pytest.raises(InputError, match=r"the folder has no controls\.csv"):
        read_schedule(tmp_path, ONE)
    saved("step,time,theta\n0,0,0.5\n1,0.1,0.25\n2,0.2,0", "controls.csv")
    saved("not read", "states.csv")
    schedule = read_schedule(tmp_path, ONE)
    assert (lists(schedule.controls), schedule.states, schedule.notes) == (THETA, {}, [])


def test_dates_may_run_across(saved):
    text = "date,2024-01-02,2024-01-01,2024-01-03\ntheta,0.25,0.5,0"
    assert lists(read_schedule(saved(text), ONE).controls) == THETA


def test_a_control_of_few_values_is_no_time_grid(saved):
    path = saved("2,2\n1,1\n1,1\n0,0\n0,2\n0,1")
    controls = read_schedule(path, Layout(["u", "v"], [], horizon=6, dt=0.5)).controls
    assert controls["u"].tolist() == [2, 1, 1, 0, 0, 0]


def test_times_rounded_in_print_are_no_uneven_grid(saved):
    path = saved("t,u,S\n" + "".join(f"{step / 3:.2f},{step},9\n" for step in range(31)))
    schedule = read_schedule(path, Layout(["u"], ["S"], horizon=30, dt=1 / 3))
    assert lists(schedule.controls) == {"u": list(range(30))}
    assert lists(schedule.states) == {"S": [9] * 31}
