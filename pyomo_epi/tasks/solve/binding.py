"""Which constraints bind at an optimum, and when: the active set, as facts and in words."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_epi.base.names import in_words
from pyomo_epi.base.numbers import counted, format_number
from pyomo_epi.dynamics.measures import is_nearer_upper, slack
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.ir.system import System
from pyomo_epi.output.sheets import Sheet, named, sheet
from pyomo_epi.output.time_span import periods_facts, periods_text
from pyomo_epi.solvers.tolerances import TOLERANCE
from pyomo_epi.tasks.solve.arrays import Arrays

Entry = Mapping[str, Any]
_MOST_NAMED = 3
"""Of one constraint's members. More are summed up in the sentence, and listed in the table."""
_WHOLE = ("final", "total")
_SIGNS = {"upper": "<=", "lower": ">=", "equal": "="}
_PRICE = "A shadow price is the change in J when the limit is raised by one unit."
_AT_EVERY_STEP = "A limit that holds over time is raised at all its steps together."


def binding_facts(ocp: Ocp, arrays: Arrays) -> dict[str, list[Entry]]:
    """An entry for each member of each constraint, and for each side of it that binds.

    A row binds if it is at its limit. Beside an arc IPOPT's barrier leaves a row a little short,
    so one whose slack is below its price counts too.
    """
    system, scales, at = ocp.system, ocp.scales, arrays.trajectory
    facts: dict[str, list[Entry]] = {"binding": [], "not_binding": []}
    gaps, is_upper = slack(system, at.rows, scales), is_nearer_upper(system, at.rows)
    prices = np.abs(arrays.multipliers) * scales.rows / scales.cost_at(at)
    limits = np.where(is_upper, system.row_upper, system.row_lower)
    sides = np.where(is_upper, "upper", "lower")
    sides[system.row_lower == system.row_upper] = "equal"
    # A compartment that merely dies out comes as near zero as one that is held there.
    is_floor = (sides == "lower") & (limits == 0) & system.rows_of_kind("bound")
    is_active = (gaps <= np.maximum(prices, TOLERANCE)) & ~(is_floor & (prices <= TOLERANCE))
    for block in system.constraints:
        for entry, name in enumerate(block.names):
            rows = np.arange(block.start + entry, block.rows.stop, block.size)
            if not np.isfinite(limits[rows]).any():
                continue
            own = {side: is_active[rows] & (sides[rows] == side) for side in _SIGNS}
            for binds in [one for one in own.values() if one.any()] or [None]:
                chosen = rows if binds is None else rows[binds]
                row = chosen[np.argmin(gaps[chosen])]
                found = {"name": name, "kind": block.kind, "side": str(sides[row])}
                found |= {"limit": limits[row], "value": at.rows[row]}
                if binds is None:
                    facts["not_binding"].append(found)
                else:
                    # A row for one side of a jump stands a hair from it.
                    places = block.positions if block.points == 1 else block.positions.round(5)
                    steps = np.unique(places[binds & (block.kind not in _WHOLE)])
                    is_even = block.points == 1 and block.kind != "change"
                    every = None if is_even else np.unique(places[np.isfinite(limits[rows])])
                    if every is not None and system.grid.inner_points and len(steps):
                        every = _without_ripples(every, steps)
                    if block.kind not in _WHOLE:
                        found["shadow_price"] = -system.sign * arrays.multipliers[chosen].sum() + 0
                    facts["binding"].append(found | periods_facts(system, steps, every))
    return facts


def _without_ripples(places: np.ndarray, binding: np.ndarray) -> np.ndarray:
    """Under constant controls, an arc touches its limit only once or twice in each step."""
    after = np.minimum(np.searchsorted(binding, places), len(binding) - 1)
    before, after = binding[np.maximum(after - 1, 0)], binding[after]
    return places[~((before < places) & (places < after) & (after - before < 2))]


def binding_sentences(system: System, facts: Entry) -> Iterator[str]:
    for (kind, name), group in itertools.groupby(facts["binding"], _family):
        members = list(group)
        if len(members) <= _MOST_NAMED:
            for one in members:
                when = periods_text(system, one["steps"])
                yield f"The {_noun(kind, one['side'])} {one['name']} binds {when}".rstrip() + "."
            continue
        spans = (span for one in members for span in one["steps"])
        steps = {step for a, b in spans for step in range(math.floor(a), math.ceil(b) + 1)}
        when = periods_text(system, periods_facts(system, np.array(sorted(steps)))["steps"])
        count = counted(len({one["name"] for one in members}), "member")
        when = f", one or more of them {when}" if when else ""
        yield f"The {_noun(kind, members[0]['side'])} {name} binds for {count}{when}."
    bound = {_family(one) for one in facts["binding"]}
    idle: dict[str, dict[str, None]] = {}
    for kind, name in map(_family, facts["not_binding"]):
        noun = {"bound": "bounds of", "change": "max_change of"}.get(kind, "constraint")
        which = f"{name} (in its other members)" if (kind, name) in bound else name
        idle.setdefault(noun, {})[which] = None
    parts = [
        f"the {noun}{'s' * (noun == 'constraint' and len(names) > 1)} {in_words(names)}"
        for noun, names in idle.items()
    ]
    if parts:
        is_one = "bounds of" not in idle and sum(map(len, idle.values())) == 1
        yield f"T{in_words(parts)[1:]} {'does' if is_one else 'do'} not bind."


def _family(entry: Entry) -> tuple[str, str]:
    return entry["kind"], entry["name"].partition("[")[0]


def _noun(kind: str, side: str) -> str:
    bound = "bound of" if side == "equal" else f"{side} bound of"
    return {"bound": bound, "change": "max_change of"}.get(kind, "constraint")


def constraints_sheet(system: System, facts: Entry) -> Sheet:
    """Those that bind come first. The bounds of a state are listed only if they bind."""
    prices = facts["shadow_prices"]
    idle = (one for one in facts["not_binding"] if one["kind"] not in ("bound", "change"))
    rows: list[Sequence[Any]] = []
    for one in (*facts["binding"], *idle):
        pattern = {"bound": "bound of {}", "change": "change of {}"}.get(one["kind"], "{}")
        limit = f"{_SIGNS[one['side']]} {format_number(one['limit'])}"
        when = periods_text(system, one.get("steps", ()), is_brief=True)
        when = when or ("yes" if "steps" in one else "no")
        # What is left of a value on its limit is the solver's noise.
        value = one["limit"] if "steps" in one else one["value"]
        price = prices.get(one["name"]) if one["kind"] in _WHOLE else one.get("shadow_price", 0)
        rows.append([named(one["name"], pattern=pattern), value, limit, price, when])
    header, remarks = ["constraint", "value", "limit", "shadow price", "binds"], [_PRICE]
    if any(one["kind"] not in _WHOLE for one in facts["binding"]):
        remarks.append(_AT_EVERY_STEP)
    if any(one["kind"] == "path" for one in facts["not_binding"]):
        remarks.insert(0, "The value of a path constraint is the one nearest to its limit.")
    return sheet("Constraints", header, rows, remark=" ".join(remarks))
