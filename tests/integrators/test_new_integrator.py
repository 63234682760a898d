"""A new scheme is one file in the folder of integrators, and nothing else changes."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import pyomo_epi as epi
from pyomo_epi import integrators

DECAY = {
    "duration": 2,
    "dt": 0.5,
    "parameters": {"a": 0.8},
    "states": {"x": 1},
    "controls": {"u": {"min": 0, "max": 9, "hold": "horizon"}},
    "rates": {"x": "-(a + u)*x"},
    "objective": {"final": "x + u^2"},
}


def after(steps, rate):
    """Each of Heun's steps multiplies x by the first three terms of the exponential."""
    return (1 - rate / 2 + (rate / 2) ** 2 / 2) ** steps


@pytest.fixture
def problem(tmp_path, monkeypatch):
    with pytest.raises(epi.InputError, match="Unknown scheme"):
        epi.Problem(**DECAY, scheme="heun")
    shutil.copy(Path(__file__).with_name("heun.py"), tmp_path)
    monkeypatch.setattr(integrators, "__path__", [*integrators.__path__, str(tmp_path)])
    yield epi.Problem(**DECAY, scheme="heun")
    del integrators.Integrator.by_name["heun"], sys.modules["pyomo_epi.integrators.heun"]


def test_it_simulates(problem):
    assert epi.simulate(problem).final["x"] == pytest.approx(after(4, 0.8), rel=1e-14)


def test_it_solves(problem):
    u = np.linspace(0, 1, 100_001)
    solution = epi.solve(problem)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx((after(4, 0.8 + u) + u**2).min(), rel=1e-9)


def test_it_fits(problem):
    data = {"t": [0.5, 1, 1.5, 2], "y": after(np.arange(1, 5), 0.6)}
    options = {"noise": "normal(0.01)", "starts": 2, "samples": 0}
    result = epi.fit(problem, data, observe={"y": "x"}, estimate={"a": (0.1, 1)}, **options)
    assert result.estimates["a"] == pytest.approx(0.6, rel=1e-7)
