"""Recognise the scheme that made a file, and whether the file is that scheme's optimum."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_epi.base.numbers import format_number
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.problem import system_of
from pyomo_epi.tasks.simulate.given import Given
from pyomo_epi.tasks.validate.audit import Audit, state_defects
from pyomo_epi.tasks.validate.candidate import Candidate, candidates
from pyomo_epi.tasks.validate.record import records
from pyomo_epi.tasks.validate.schemes import (
    TEXTBOOK_METHODS,
    Textbook,
    in_scheme,
    method_of,
    schemes_of,
)

_OTHER_METHOD = 10
"""States belong to another method than the model's if they fit it this many times better."""
_OTHER_LAW, _LEAST_POINTS = 30, 8
"""Controls belong to another scheme if following its law gains this many times less, and if this
many of them are inside their bounds. The gain is a square, so they lie over five times nearer."""
_ALIKE = 1
"""Scores are sums of logarithms, so two fits this close differ by less than a factor of three."""


def by_its_own_method(given: Given, theirs: Candidate) -> Given:
    """On Euler steps if the file's states took those and the model takes RK4, or the reverse."""
    problem = given.problem
    if not (given.states and theirs.ocp.system.dt):
        return given
    record = next(records(theirs, given, np.zeros_like(theirs.at.rows)))
    misfits: dict[bool, list[tuple[float, str]]] = {True: [], False: []}
    for scheme in schemes_of(problem):
        sizes = state_defects(record, scheme, record.values).sizes
        is_same = scheme.method == method_of(problem)
        is_own = is_same and (
            system_of(problem).grid.substeps == 1 or not isinstance(scheme, Textbook)
        )
        misfits[is_own].append(
            (float(np.median(sizes[sizes > 0])) if sizes.any() else 0, str(scheme.method))
        )
    (own, _), (other, method) = min(misfits[True]), min(misfits[False], default=(np.inf, ""))
    if not other * _OTHER_METHOD < min(own, 1) or own < 1 / _OTHER_METHOD:
        return given
    return _in_steps(given, theirs, method, f"The file's states follow plain {method} steps")


def by_other_methods(
    given: Given, theirs: Candidate, tolerance: float
) -> Iterator[tuple[Given, Candidate]]:
    """A file with no states, on the plain steps of each method that the model does not take."""
    system = theirs.ocp.system
    if given.states or not system.dt or system.delays or system.hidden:
        return
    for method in TEXTBOOK_METHODS:
        if method != method_of(given.problem):
            evidence = f"The file's controls obey the control law of a sweep in {method} steps"
            other = _in_steps(given, theirs, method, evidence)
            readings = list(candidates(other, tolerance))
            yield other, readings[0 if method == "euler" else -1]


def _in_steps(given: Given, theirs: Candidate, method: str, evidence: str) -> Given:
    objective = format_number(system_of(given.problem).sign * theirs.at.cost)
    note = (
        f"{evidence}, so it is judged on those. By the model's own scheme the controls give "
        f"J = {objective}."
    )
    notes = [*given.notes, " ".join([note, *theirs.faults])]
    return given._replace(problem=in_scheme(given.problem, method), notes=notes)


def audit_of(given: Given, theirs: Candidate, estimates: Sequence[np.ndarray]) -> Audit:
    """By the scheme that the equations fit best. Among those that fit alike, the law decides."""
    schemes, readings = list(schemes_of(given.problem)), list(records(theirs, given, estimates[0]))
    if not (given.states or given.costates):
        usual = next((one for one in schemes if one.is_nodal == theirs.is_nodal), schemes[0])
        # The states that were filled in are of no use to another method.
        rivals = (one for one in schemes if one.method == usual.method and not one.is_nodal)
        audit = Audit(readings[0], usual, estimates)
        others = (Audit(readings[0], one, estimates) for one in rivals if one is not usual)
        better = [one for one in others if not theirs.is_nodal and obeys_rather(one, audit)]
        return min(better, key=lambda one: one.law.gain, default=audit)
    audits = [Audit(record, scheme, estimates) for scheme in schemes for record in readings]
    if len(audits) == 1:
        return audits[0]
    least = min(audit.score for audit in audits)
    return min((one for one in audits if one.score <= least + _ALIKE), key=lambda one: one.law.gain)


def obeys_rather(audit: Audit, other: Audit) -> bool:
    """Whether the controls alone show the first one's law. On their bounds they show none."""
    is_inside = audit.law.is_inside & (audit.law.controls == audit.law.unclipped)
    return is_inside.sum() >= _LEAST_POINTS and _OTHER_LAW * audit.law.gain < other.law.gain


def is_stationary(audit: Audit, optimum: Trajectory, allowed_gain: float) -> bool:
    """Whether the file meets the maximum principle as a textbook scheme states it."""
    if not (isinstance(audit.scheme, Textbook) and audit.is_exact):
        return False
    theirs, multipliers, system = audit.record.theirs, audit.law.at.multipliers, audit.system
    # A multiplier of the wrong sign holds a row on a limit that it would gain by leaving.
    is_forced = np.isinf(np.where(multipliers > 0, system.row_upper, system.row_lower))
    room = np.maximum(theirs.room, is_forced * np.abs(theirs.at.rows - optimum.rows))
    unused = np.abs(multipliers) @ np.nan_to_num(room, posinf=0)
    return audit.law.gain_in_objective + unused <= allowed_gain
