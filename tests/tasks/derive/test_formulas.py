"""The printed formulas are read back, evaluated, and compared with the solver's own numbers."""

import functools
import itertools
import re

import numpy as np
import pytest

import pyomo_epi
from pyomo_epi import Problem, derive, load
from pyomo_epi.dynamics.passes import Dynamics
from pyomo_epi.ir.tape import OPERATORS
from pyomo_epi.language.parser import parse_expression
from pyomo_epi.model import syntax
from pyomo_epi.model.interpreter import evaluate
from pyomo_epi.problem import model_of, system_of
from pyomo_epi.tasks.solve.solution import arrays_of
from tests.models import sir
from tests.tasks.derive.test_cases import BUILT_IN, MODELS, SIR, problem_called


class Numbers:
    """The interpreter's scope for printed formulas. A value has an entry for each of `steps`."""

    def __init__(self, problem, values, formulas, steps, hold=1, bound=None):
        self.problem, self.values, self.formulas = problem, values, formulas
        self.steps, self.hold, self.bound = steps, hold, bound or {}
        self.model = model_of(problem)

    def within(self, bound):
        return Numbers(self.problem, self.values, self.formulas, self.steps, self.hold, bound)

    def table(self, text, indices):
        """[steps, entries] for a formula with the indices of a key."""
        members = (self.model.sets[index.over].labels for index in indices)
        names = [index.name for index in indices]
        entries = (
            self.within(dict(zip(names, at, strict=True))) for at in itertools.product(*members)
        )
        with np.errstate(all="ignore"):
            return np.column_stack([one.text(text) + 0.0 * self.steps for one in entries])

    def text(self, text):
        text = text.replace("integral(", "dt*sum(").replace(" over time", " for t in steps")
        return evaluate(parse_expression(text), self)

    def extremum(self, node):
        values = [evaluate(operand, self) for operand in node.operands]
        if node.function == "abs":
            return np.abs(*values)
        return functools.reduce(np.minimum if node.function == "min" else np.maximum, values)

    def delayed(self, node):
        steps = self.steps - round(evaluate(node.lag, self))
        values = (self.name(node.of) + 0.0 * self.steps)[np.clip(steps, 0, self.steps[-1])]
        is_control = node.of.name in self.problem.controls
        return np.where(steps < 0, 0, values) if is_control else values

    def number(self, value):
        return np.float64(value)

    def apply(self, operation, *operands):
        function = OPERATORS.get(operation) or getattr(np, operation.replace("neg", "negative"))
        return function(*operands)

    def name(self, node):
        if node.name == "t":
            return self.steps * (system_of(self.problem).dt or 1)
        if node.name == "N" and "N" not in self.model.names:
            return self.problem.horizon
        at = tuple(self.label(index) for index in node.indices if index != "t")
        if (node.name, at) in self.values:
            return self.values[node.name, at]
        if node.name in self.formulas:
            indices, text = self.formulas[node.name]
            self.values[node.name, at] = self.within(dict(zip(indices, at, strict=True))).text(text)
            return self.values[node.name, at]
        entry = self.model.names[node.name]
        if entry.section == "controls":
            return self.model.field(entry, "off")[0, 0]
        table = self.model.tables[node.name]
        found = np.ones(table.size, dtype=bool)
        for over, column, label in zip(table.sets, table.columns, at, strict=True):
            found &= column == over.root.positions[label]
        value = (np.broadcast_to(table.value, (len(table.value), table.size)) * found).sum(axis=1)
        return value[self.steps] if entry.is_series else value[0]

    def label(self, index):
        return self.bound[index] if isinstance(index, str) else index.text

    def holds(self, node):
        match node:
            case syntax.Logic(operator, operands):
                parts = [self.holds(operand) for operand in operands]
                combine = getattr(np, f"logical_{operator}")
                return combine(*parts) if operator == "not" else functools.reduce(combine, parts)
            case syntax.Member(index, over):
                return self.bound[index] in self.model.sets[over].labels
            case syntax.Compare(operator, syntax.Name(name), right) if name in self.bound:
                return OPERATORS[operator](
                    self.bound[name], self.label(getattr(right, "name", right))
                )
        return OPERATORS[node.operator](evaluate(node.left, self), evaluate(node.right, self))

    def choice(self, node):
        holds = self.holds(node.condition)
        if np.ndim(holds) == 0:
            return evaluate(node.then if holds else node.otherwise, self)
        return np.where(holds, evaluate(node.then, self), evaluate(node.otherwise, self))

    def sum(self, node):
        assert node.index not in self.bound, "One sum hides the index of another."
        if node.over in ("steps", "period"):
            periods = self.steps // self.hold
            return np.bincount(periods, evaluate(node.body, self) + 0.0 * self.steps)[periods]
        if node.around:
            grid = self.model.sets["cell"]
            _, cells = grid.neighbours(np.array([grid.positions[self.bound[node.around]]]))
            labels = [grid.labels[cell] for cell in cells]
        else:
            labels = self.model.sets[node.over].labels
        body = node.body
        if node.condition:
            body = syntax.Choice(node.condition, body, syntax.Number(0))
        return sum(evaluate(body, self.within({**self.bound, node.index: at})) for at in labels)


class Printed:
    """A derivation's text, with the numbers of one trajectory to put into it."""

    def __init__(self, problem, trajectory, multipliers):
        self.problem, self.system = problem, system_of(problem)
        self.model, self.trajectory = model_of(problem), trajectory
        self.summary = derive(problem).summary()
        self.adjoint = Dynamics(self.system).adjoint(trajectory, multipliers)
        self.costates = self.system.sign * self.adjoint.costates
        self.multipliers = self.system.sign * multipliers
        self.dt = self.system.dt or 1
        self.costate_letter = re.search(
            r"costate, such as ([^\W_]+)", " ".join(self.summary["notes"])
        )[1]
        self.letter = "eta" if "nu" in self.model.names else "nu"

    def scope(self, at_end=False, hold=1):
        system, horizon = self.system, self.system.horizon
        steps = np.array([horizon]) if at_end else np.arange(horizon)
        values = {}

        def put(name, block, columns):
            values.update({(name, at): columns[..., n] for n, at in enumerate(block.labels)})

        for block in system.states:
            put(block.name, block, self.trajectory.states[steps, block.span])
            put(f"{self.costate_letter}_{block.name}", block, self.costates[1:, block.span])
        for block in system.controls:
            put(
                block.name,
                block,
                self.trajectory.controls[np.minimum(steps, horizon - 1), block.span],
            )
            entry = self.model.names[block.name]
            put(f"{block.name}_max", block, model_of(self.problem).field(entry, "max")[0])
        for block in system.constraints:
            name = f"{self.letter}_{block.name.replace(' ', '_')}"
            own = self.multipliers[block.rows].reshape(block.lower.shape)
            if block.kind in ("final", "total"):
                put(name, block, own[0])
            elif block.kind == "change":
                padded = np.pad(own, ((1, 2), (0, 0)))
                periods = steps // system.control(block.name).hold
                put(f"{name}_in", block, padded[periods])
                put(f"{name}_out", block, padded[periods + 1])
            else:
                # In continuous time the multiplier is a density, except for its mass at the end.
                own = own[-1:] if at_end else own[:horizon] / self.dt
                has_both = np.isfinite(block.lower).any() and np.isfinite(block.upper).any()
                for side in ("_min", "_max") if block.kind == "bound" else ("",):
                    put(name + side, block, own / 2 if side and has_both else own)
        formulas = {
            entry.name: ([index.name for index in entry.indices], entry.formula().text)
            for entry in self.model.section("definitions")
        }
        for key, text in self.summary["where"].items():
            name = parse_expression(key)
            formulas[name.name] = (name.indices, text)
            if name.name.startswith("phi_") and not at_end:
                values[name.name, ()] = self.end.text(text)
        return Numbers(self.problem, values, formulas, steps, hold)

    @functools.cached_property
    def end(self):
        return self.scope(at_end=True)

    def by_state(self, part, scope):
        entries = self.model.section("states")
        return np.hstack([scope.table(self.summary[part][e.name], e.indices) for e in entries])

    def by_control(self, part, block):
        text, entry = self.summary[part][block.name], self.model.names[block.name]
        return self.scope(hold=block.hold).table(text, entry.indices)[:: block.hold]


def at_random(problem):
    system, random = system_of(problem), np.random.default_rng(0)
    trajectory = Dynamics(system).simulate(random.uniform(system.lower, system.upper))
    assert trajectory.is_finite
    return Printed(problem, trajectory, random.normal(size=len(system.row_lower)))


def assert_close(printed, expected):
    np.testing.assert_allclose(printed, expected, rtol=1e-9, atol=1e-11 * np.abs(expected).max())


def assert_matches_the_sweep(problem):
    printed = at_random(problem)
    system, costates = printed.system, printed.costates
    right_sides = printed.by_state("adjoint", printed.scope())
    earlier = costates[1:] - system.dt * right_sides if system.dt else right_sides
    assert_close(earlier, costates[:-1])
    assert_close(printed.by_state("transversality", printed.end), costates[-1:])
    for block in map(system.control, problem.active_controls):
        expected = system.sign * printed.adjoint.gradient[system.decisions_of(block)]
        scale = 1 if "integral(" in printed.summary["gradients"][block.name] else printed.dt
        assert_close(scale * printed.by_control("gradients", block), expected)


@pytest.mark.parametrize("name", [*BUILT_IN, *MODELS])
def test_the_printed_derivatives_are_those_of_the_sweep(name):
    assert_matches_the_sweep(problem_called(name))


@pytest.mark.parametrize(
    "new",
    [
        "beta*S*I(t - 3)*(1 - u(t - B)) + 0.01*t*I(t - 1)*u",
        "min(beta*S*I, 0.02, u) + 0.1*abs(u - 0.5)*max(0, I(t - 2) - 0.02)",
    ],
)
def test_advanced_terms_and_kinks_are_those_of_the_sweep(new):
    assert_matches_the_sweep(sir(horizon=12, definitions={"new": new}))


@pytest.mark.parametrize("seed", range(8))
def test_joined_quotients_and_flows_are_those_of_the_sweep(seed):
    factors = ["S", "I", "0.5*(1 - u)", "(1 - I/B)", "(S - 2*I)", "I^beta", "exp(-I)", "0.3"]
    divisors = ["N", "N^2", "(S + I)", "(B + I)", "(1 + 0.1*I^2)", "(B^beta + I^beta)", "(u + S)"]
    pick = np.random.default_rng(seed).choice
    flows = ("*".join(pick(factors, 3)) + "/" + "/".join(pick(divisors, 1 + n)) for n in range(2))
    first, second = (f"{flow}/9" for flow in flows)
    following = {"S": f"S - {first} - new", "I": f"0.9*I + {first} + new"}
    definitions = {"N": "S + I", "new": second}
    problem = sir(horizon=3, states={"S": 0.7, "I": 0.3}, definitions=definitions, next=following)
    assert_matches_the_sweep(problem)


def test_advanced_terms_follow_the_indices_of_the_lag():
    problem = Problem(
        horizon=8,
        sets={"region": ["a", "b"]},
        parameters={"lag[region]": [1, 3], "W[r in region, s in region]": [[1, 2], [3, 4]]},
        states={"I[r in region]": 0.1},
        controls={"u[r in region]": {"min": 0, "max": 1}},
        next={"I[r]": "I[r]*u[r](t - lag[r]) + sum(W[r,s]*I[s](t - lag[s])^2 for s in region)/9"},
        objective={"running": "sum(I[r] + u[r]^2 for r in region)"},
    )
    assert_matches_the_sweep(problem)


def test_free_ends_have_their_transversality_conditions():
    problem = Problem(
        duration={"min": 1, "max": 2},
        states={"x": {"initial": {"min": 0, "max": 1}}},
        rates={"x": "-x"},
        objective={"running": "x*initial(x)", "final": "3*duration + t^2 - 2*initial(x)"},
    )
    assert derive(problem).summary()["free"] == {
        "duration": "H(T) + 3 + 2*t",
        "initial(x)": "lambda_x(0) - 2 + integral(x over time)",
    }


def test_a_control_that_is_not_in_use_is_fixed_at_its_off_value():
    problem = load("sir-zones", {"horizon": 6}, only="v")
    assert_matches_the_sweep(problem)
    summary = derive(problem).summary()
    assert summary["controls"]["u"] == summary["controls"]["w"] == "1"
    assert list(summary["gradients"]) == ["v"]


@pytest.mark.parametrize("name", ["dengue", "grid-sir", "maximize", "two indices"])
def test_the_hamiltonian_is_the_cost_plus_the_costates_times_the_next_state(name):
    problem = problem_called(name)
    system = system_of(problem)
    trajectory = at_random(problem).trajectory
    printed = Printed(problem, trajectory, np.zeros(len(system.row_lower)))
    expected = (printed.costates * trajectory.states).sum(axis=1)[1:]
    expected += system.sign * trajectory.outputs[:, 0]
    assert_close(printed.scope().table(printed.summary["hamiltonian"], ())[:, 0], expected)


@pytest.mark.parametrize(
    "name",
    [
        *("sirs-isoperimetric", "maximize", "time", "coupled", "curvature by state", "hold"),
        *("max_change", "single decision", "rates", "travel limits", "states on a subset"),
    ],
)
def test_the_closed_form_gives_back_the_optimal_control(name):
    problem = Problem(**MODELS[name]) if name in MODELS else load(name)
    solution = pyomo_epi.solve(problem, check_step=False)
    assert solution.status == "optimal"
    arrays, system = arrays_of(solution), system_of(problem)
    printed = Printed(problem, arrays.trajectory, arrays.multipliers)
    for block in system.controls:
        if block.name != "peak":
            assert printed.summary["controls"][block.name].startswith("min(max(")
            optimal = arrays.trajectory.controls[:: block.hold, block.span]
            np.testing.assert_allclose(printed.by_control("controls", block), optimal, atol=1e-4)


@pytest.mark.parametrize("is_maximum", [False, True])
def test_the_switching_function_gives_back_a_bang_bang_control(is_maximum):
    running = "-I - 0.2*u" if is_maximum else "I + 0.2*u"
    objective = {"running": running, "maximize": is_maximum}
    problem = Problem(**{**SIR, "objective": objective})
    arrays = arrays_of(pyomo_epi.solve(problem))
    printed = Printed(problem, arrays.trajectory, arrays.multipliers)
    (block,) = system_of(problem).controls
    decided = np.abs(printed.by_control("gradients", block)) > 1e-3
    controls = printed.by_control("controls", block)[decided]
    assert set(controls) == {0, 1}
    np.testing.assert_allclose(controls, arrays.trajectory.controls[decided], atol=1e-4)


@pytest.mark.parametrize("name", ["dengue", "nested and filtered sums", "single decision"])
def test_the_text_holds_the_formulas_of_the_summary(name):
    summary = derive(problem_called(name)).summary()
    text = re.sub(r"\s", "", summary["text"])
    parts = ("equations", "adjoint", "transversality", "gradients", "where")
    for formula in (summary["hamiltonian"], *(f for part in parts for f in summary[part].values())):
        assert f"={formula.replace(' ', '')}" in text
