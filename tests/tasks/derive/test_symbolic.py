"""The symbolic conditions stay small. tests/report checks their values, as they are printed."""

import subprocess
import sys

from pyomo_epi import Problem
from pyomo_epi.base.limits import MAX_NESTING
from pyomo_epi.language.parser import parse_expression
from pyomo_epi.model.trees import size_of
from pyomo_epi.tasks.derive.symbolic.pontryagin import conditions_of


def conditions_for(following, **more):
    model = {"horizon": 2, "states": {"x": 0.5}, "controls": {"u": {"min": 0, "max": 1}}}
    return conditions_of(Problem(**{**model, "next": following, **more}))


def test_definitions_that_each_use_the_last_twice_do_not_blow_up():
    def size(depth):
        chain = {f"d{n + 1}": f"x*d{n} + sin(d{n})" for n in range(depth)}
        found = conditions_for({"x": f"d{depth}"}, definitions={"d0": "u^2*x", **chain})
        equations = (*found.adjoint.values(), *found.by_definition, found.laws[0].gradient)
        return sum(size_of(equation.value) for equation in equations)

    assert size(60) < 2.2 * size(30)


def test_an_expression_may_nest_as_deep_as_the_language_allows():
    depth = MAX_NESTING - 1
    found = conditions_for({"x": "log(2 + 2*" * depth + "u" + ")" * depth})
    assert found.laws[0].shape == "other"


def test_a_matrix_is_transposed():
    found = conditions_for(
        {"x[r]": "sum(W[r,s]*x[s] for s in place)"},
        sets={"place": ["a", "b"]},
        parameters={"W[r in place, s in place]": [[1, 2], [0, 3]]},
        states={"x[r in place]": 1},
    )
    assert found.adjoint["x"].value == parse_expression("sum(W[s,r]*lambda_x[s] for s in place)")


def test_the_derivative_of_a_power_has_a_value_at_zero():
    found = conditions_for({"x": "x^a"}, parameters={"a": 2})
    assert found.adjoint["x"].value == parse_expression("a*x^(a - 1)*lambda_x")


def test_stating_a_model_does_not_import_sympy():
    script = "import sys, pyomo_epi.tasks.derive; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
