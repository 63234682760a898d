import pytest

from pyomo_epi.tasks.validate import verdict


@pytest.fixture(autouse=True)
def _solve_each_problem_once(monkeypatch):
    """The best optimum does not depend on the file, and many tests judge several by one model."""
    solve_with, known = verdict.solve_with, {}

    def remembering(problem, options, *guess):
        if guess:
            return solve_with(problem, options, *guess)
        if (key := (id(problem), repr(options))) not in known:
            known[key] = problem, solve_with(problem, options)
        return known[key][1]

    monkeypatch.setattr(verdict, "solve_with", remembering)
