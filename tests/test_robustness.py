import numpy as np
import pytest

import pyomo_epi
from benchmarks.robustness.generator import generate
from benchmarks.robustness.oracle import Oracle
from benchmarks.robustness.trial import trial

# Every family and every kind of constraint, on the shorter horizons.
SLICE = [seed for seed in range(5000, 5064) if generate(seed).model["horizon"] <= 250]


@pytest.mark.parametrize("seed", SLICE)
def test_a_generated_problem_is_solved_and_the_oracle_agrees(seed):
    (row,) = trial(seed)
    assert (row["status"], row["fault"]) == ("optimal", None)


def test_the_oracle_catches_false_claims():
    model = generate(36).model
    problem, oracle = pyomo_epi.Problem(**model), Oracle(model)
    solution = pyomo_epi.solve(problem)
    controls = solution.controls.to_numpy()
    assert "claims" in oracle.fault(controls, solution.objective * 1.001)
    assert "misses" in oracle.fault(controls / 2, solution.objective)
    model = generate(2).model
    halfway = np.tile([c["max"] / 2 for c in model["controls"].values()], (model["horizon"], 1))
    objective = pyomo_epi.simulate(pyomo_epi.Problem(**model), halfway).objective
    assert "is better" in Oracle(model).fault(halfway, objective)
