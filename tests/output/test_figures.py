import io
import itertools
import json
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from pyomo_epi import InputError, Problem, load_result, simulate, solve, validate
from pyomo_epi.output.figures.point_labels import label_points
from tests.models import SIR_FILE, sir


@pytest.fixture(scope="module")
def solution():
    return solve(sir(labels={"I": "Infected (%)", "t": "Week", "new": "Cases, $1 or $2"}))


def curves(axes):
    return {line.get_label(): line.get_ydata().tolist() for line in axes.lines}


def regions(count, **changes):
    model = {
        "horizon": 3,
        "sets": {"region": [f"r{number}" for number in range(count)]},
        "states": {"x[r in region]": list(range(1, count + 1))},
        "definitions": {"twice[r in region]": "2*x[r]"},
        "next": {"x[r]": "x[r]/2"},
        "objective": {"final": "sum(x[r]^2 for r in region)"},
    }
    return Problem(**model | changes)


def test_the_main_figure_draws_the_solution_and_the_run_without_control(solution):
    figure = solution.plot()
    _, infected, control = figure.axes
    assert curves(infected) == {
        "optimal control": solution.states.I.tolist(),
        "no control": simulate(sir()).states.I.tolist(),
    }
    assert (infected.get_xlabel(), infected.get_ylabel()) == ("Week", "Infected (%)")
    assert [axes.get_title("left") for axes in figure.axes] == ["(a)", "(b)", "(c)"]
    assert [line.get_ydata()[0] for line in control.lines] == [solution.controls.u[0], 0]
    assert control.get_title() == "max 0.9, off scale"
    nearer = solve(sir(controls={"u": {"min": 0, "max": 0.2}})).plot().axes[-1]
    assert [line.get_ydata()[0] for line in nearer.lines[1:]] == [0, 0.2]


def test_show_draws_definitions_and_costates(solution):
    figure = solution.plot(show="new, lambda_I, u", log=True, title=False, letters=False)
    new, costate, _ = figure.axes
    states = solution.states
    cases = (1 - solution.controls.u) * 0.5 * states.S * states.I
    assert curves(new)["optimal control"] == pytest.approx(cases.tolist(), nan_ok=True)
    assert solution.definitions.new.tolist() == pytest.approx(cases.tolist(), nan_ok=True)
    assert curves(costate) == {"optimal control": solution.costates.lambda_I.tolist()}
    assert new.get_ylabel() == r"Cases, \$1 or \$2"
    assert costate.get_ylabel() == r"costate $\lambda_{\mathrm{I}}$"
    assert [axes.get_yscale() for axes in figure.axes] == ["log", "linear", "linear"]
    assert not figure.get_suptitle() + new.get_title("left")


def test_definitions_follow_delays_time_and_a_free_end():
    delayed = Problem(
        duration=2,
        dt=0.5,
        states={"x": {"initial": 0, "history": "3*t"}},
        definitions={"before": "x(t - 1)", "clock": "t^2", "constant": "7"},
        rates={"x": "1"},
    )
    found = simulate(delayed).definitions
    assert found.before.tolist() == pytest.approx([-3, -1.5, 0, 0.5, 1])
    assert found.clock.tolist() == [0, 0.25, 1, 2.25, 4]
    assert set(found.constant) == {7}
    free = Problem(
        duration={"min": 1, "max": 9},
        horizon=4,
        states={"x": 0},
        definitions={"left": "duration - t"},
        rates={"x": "1"},
        objective={"final": "(x - 2)^2"},
    )
    best = solve(free)
    assert best.definitions.left.tolist() == pytest.approx([2, 1.5, 1, 0.5, 0], abs=1e-5)
    assert best.plot(show="left").axes[0].lines[0].get_xdata()[-1] == pytest.approx(2, abs=1e-5)


def test_a_faulty_definition_that_is_never_used_spoils_no_folder(tmp_path):
    run = simulate(sir(definitions={"new": "S*I", "next": "I(t + 2)"}))
    assert (run.save(tmp_path, ()) / "definitions.csv").read_text().startswith("step,new\n")
    with pytest.raises(InputError, match="A lag is"):
        run.plot(show="next")


def test_members_are_summed_picked_or_drawn_apart():
    run = simulate(regions(3))
    total, one, each, costates = run.plot(show=["twice", "x[r1]", "x[:]", "lambda_x"]).axes
    assert curves(total)["no control"] == [12, 6, 3, 1.5]
    assert curves(one)["no control"] == [2, 1, 0.5, 0.25]
    assert {name: values[0] for name, values in curves(each).items()} == {"r0": 1, "r1": 2, "r2": 3}
    assert curves(costates)["r2"][-1] == 2 * 3 / 8


@pytest.mark.parametrize(("count", "named"), [(16, range(16)), (107, range(106, 94, -1))])
def test_a_heat_map_names_all_of_a_few_members_and_the_largest_of_many(count, named):
    figure = simulate(regions(count)).plot(show="x[:]")
    figure.draw_without_rendering()
    ticks = figure.axes[0].get_yticklabels()[: len(named)]
    assert [tick.get_text() for tick in ticks] == [f"r{number}" for number in named]
    assert figure.axes[0].collections[0].get_array()[: len(named), 0].tolist() == [
        number + 1 for number in named
    ]
    centres = [tick.get_window_extent().y0 * 72 / figure.dpi for tick in ticks]
    assert -np.diff(centres).max() >= ticks[0].get_fontsize()


def test_the_maps_of_a_grid_by_age_sum_the_ages():
    problem = Problem(
        horizon=1,
        sets={"cell": {"grid": [1, 2]}, "age": ["a", "b"]},
        states={"x[cell, age]": [[1, 2], [30, 40]]},
        next={"x[c,a]": "x[c,a]"},
    )
    assert simulate(problem).plot(figure="maps").axes[0].images[0].get_array().tolist() == [[3, 70]]


def test_a_control_is_a_curve_only_in_continuous_time_and_unheld(solution):
    controls = {"u": {"min": 0, "max": 1}, "v": {"min": 0, "max": 1, "hold": 2}}
    problem = Problem(horizon=4, dt=1, states={"x": 1}, controls=controls, rates={"x": "-u - v"})
    panels = [*simulate(problem).plot(figure="controls").axes, *solution.plot(show="u").axes]
    styles = [axes.lines[0].get_drawstyle() for axes in panels]
    assert styles == ["default", "steps-post", "steps-post"]


def test_files_are_fit_for_print_and_no_setting_changes(solution, tmp_path):
    before = dict(mpl.rcParams)
    figure = solution.plot(tmp_path / "new" / "a.png", show="I", width="76.2x50.8mm")
    assert Image.open(tmp_path / "new" / "a.png").size == (900, 600)
    for kind, truetype, type_3 in (
        ("pdf", b"/CIDFontType2", b"/Type3"),
        ("eps", b"/FontType 42 ", b"/FontType 3 "),
    ):
        figure.savefig(file := io.BytesIO(), format=kind)
        assert truetype in file.getvalue()
        assert type_3 not in file.getvalue()
    solution.plot(show="I", width=(2, 2), dpi=50).savefig(tmp_path / "b.png")
    assert Image.open(tmp_path / "b.png").size == (100, 100)
    assert dict(mpl.rcParams) == before


def test_the_users_settings_and_axes_are_honoured(solution):
    own = {"font.size": 14, "lines.linewidth": 3, "axes.prop_cycle": mpl.cycler(color=["red"])}
    with mpl.rc_context(own):
        (axes,) = solution.plot(show="I").axes
    assert axes.yaxis.label.get_fontsize() == axes.get_xticklabels()[0].get_fontsize() == 14
    assert (axes.lines[0].get_linewidth(), axes.lines[0].get_color()) == (3, "red")
    figure = Figure()
    left, middle, right = figure.subplots(1, 3)
    assert solution.plot(show=["S", "I"], axes=[left, middle]) is figure
    assert curves(middle)["optimal control"] == solution.states.I.tolist()
    solution.plot(show=["S", "I"], ax=right, labels={"no control": "none"})
    assert curves(right)["S, none"] == curves(left)["no control"]
    assert len(figure.axes) == 3
    assert not figure.legends
    assert not figure.get_suptitle()


def test_a_log_scale_in_grey_draws_curves_that_are_all_zero(tmp_path):
    run = simulate(regions(6, states={"x[r in region]": [1, 1, 1, 1, 0, 0]}))
    figure = run.plot(tmp_path / "x.png", show="x[:]", log=True, style="grey", dpi=40)
    assert figure.axes[0].get_yscale() == "log"
    assert figure.axes[0].lines[-1].get_marker() == "s"


def test_a_short_log_scale_has_plain_numbers():
    figure = simulate(regions(1, states={"x[r in region]": 80}, horizon=1)).plot(log=True)
    figure.draw_without_rendering()
    assert "60" in [text.get_text() for text in figure.axes[0].get_yticklabels()]


def test_the_grey_style_has_no_colour(solution):
    for figure in solution.figures(style="gray").values():
        lines = [line for axes in figure.axes for line in axes.lines]
        assert {len(set(to_rgb(line.get_color()))) for line in lines} == {1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"show": "neww"}, "Did you mean 'new'"),
        ({"show": "I[north]"}, "Write I alone"),
        ({"show": 3}, "list of names"),
        ({"show": "I", "figure": "convergence"}, "not one of curves over time"),
        ({"log": ["Z"]}, "log: 'Z'"),
        ({"figure": "state"}, "states"),
        ({"width": 85}, "85mm"),
        ({"dpi": 0}, "dpi"),
        ({"style": "red"}, "grey"),
        ({"titel": False}, "Did you mean 'title'"),
        ({"axes": Figure().subplots(2)}, "3 panels"),
        ({"ax": Figure()}, "Axes"),
        ({"path": "figure.docx"}, "no .docx files"),
    ],
)
def test_a_faulty_option_is_refused(solution, options, message):
    with pytest.raises(InputError, match=message):
        solution.plot(**options)


def test_a_command_takes_the_options_and_its_folder_keeps_them(command, write, monkeypatch):
    write("m.toml", SIR_FILE + '[labels]\nI = "Infected"\n')
    flags = ("--show", "I,new", "--width", "4x2", "--dpi", "50", "--no-title", "--label", "t=Day")
    assert command("simulate", "m.toml", "--out", "o", *flags).code == 0
    assert Image.open("o/overview.png").size == (200, 100)
    stored = json.loads(Path("o/summary.json").read_text(encoding="utf-8"))
    figure = load_result("o").plot(**stored["figure_options"])
    assert [axes.get_ylabel() for axes in figure.axes] == ["Infected", "new"]
    assert (figure.axes[0].get_xlabel(), figure.get_suptitle()) == ("Day", "")
    assert "definitions.csv" in stored["files"]
    assert "'Z'" in command("report", "o", "--show", "Z").err
    assert "need --out" in command("solve", "m.toml", "--log").err
    monkeypatch.setattr("pyomo_epi.solve", lambda *_, **__: pytest.fail("It solved."))
    assert "Did you mean 'new'" in command("solve", "m.toml", "--out", "p", "--show", "neww").err


def test_a_validation_draws_no_empty_panel(solution):
    assert len(validate(solution.problem, solution.controls).plot().axes) == 1
    halved = validate(solution.problem, solution.controls / 2)
    assert list(curves(halved.plot(show="lambda_I").axes[0])) == ["optimum", "given"]
    _, residual = halved.plot().axes
    assert residual.dataLim.y1 > 0.9 * residual.get_ylim()[1]


def test_crowded_points_get_names_that_do_not_overlap():
    x, y = np.random.default_rng(0).normal(size=(2, 16)) * np.repeat([0.02, 1], 8)
    axes = Figure((4.8, 4)).subplots()
    axes.plot(x, y, "o")
    label_points(axes, names := [f"strategy {number}" for number in range(16)], x, y)
    notes = [note for note in axes.texts if note.get_text()]
    assert sorted(n.strip() for note in notes for n in note.get_text().split(",")) == sorted(names)
    boxes = [note.get_window_extent() for note in notes]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(axes.bbox.contains(*corner) for box in boxes for corner in box.corners())
