"""Compile a stage tape and its adjoint to machine code, with LLVM, and call them on arrays."""

from __future__ import annotations

import ctypes
import itertools
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, cast

import numpy as np

from pyomo_epi.dynamics.loops import C_FUNCTIONS, write_program
from pyomo_epi.dynamics.vector_graph import Graph, Node
from pyomo_epi.ir.system import System
from pyomo_epi.ir.tape import Algebra

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * 3)


@cache
def llvm() -> Any:
    """llvmlite's binding; None if it is absent, or the system forbids code made at run time."""
    try:
        from llvmlite import binding

        binding.check_jit_execution()
    except (ImportError, OSError):
        return None
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in C_FUNCTIONS:
        binding.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)
    return binding


class Kernel:
    """A step in machine code. It runs over rows in order, so a row may read what the last wrote."""

    def __init__(self, inputs: Mapping[str, int], outputs: Sequence[Sequence[Node]]) -> None:
        self.sizes = [sum(piece.size for piece in pieces) for pieces in outputs]
        self._widths = [*inputs.values(), *self.sizes]
        text, self._table, self._work = write_program(list(inputs), outputs)
        binding = llvm()
        # LLVM's optimising passes would take longer than they save: the loops are already fused.
        machine = binding.Target.from_default_triple().create_target_machine(opt=1, jit=True)
        module = binding.parse_assembly(text)
        module.triple = machine.triple
        module.verify()
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self._run = _SIGNATURE(self._engine.get_function_address("run"))

    def over_rows(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> None:
        count = len(outputs[0])
        arrays = [*map(_with_dense_rows, inputs), *outputs]
        places = []
        for array, width in zip(arrays, self._widths, strict=True):
            if array.shape not in ((width,), (count, width)):
                raise ValueError(f"Expected {count} rows of {width} values, not {array.shape}.")
            places += [array.ctypes.data, array.strides[0] if array.ndim == 2 else 0]
        # Each call has its own scratch memory, so threads cannot collide.
        addresses, work = np.array(places, dtype=np.int64), np.empty(self._work)
        self._run(count, addresses.ctypes.data, self._table.ctypes.data, work.ctypes.data)


def _with_dense_rows(array: np.ndarray) -> np.ndarray:
    """The array itself if it can be, however its rows are spaced."""
    is_dense = array.shape[-1] < 2 or array.strides[-1] == array.itemsize
    return array if is_dense and array.dtype == float else np.ascontiguousarray(array, float)


def _stage(system: System) -> tuple[Graph, dict[str, int], list[Node], list[Node]]:
    """The graph, the sizes of its inputs, and the pieces of the next state and of the outputs."""
    graph, tape = Graph(), system.stage
    sizes = {
        "state": len(system.initial),
        "control": system.control_width,
        "fixed": len(tape.fixed),
        "varying": tape.varying.shape[1],
    }
    pieces = tape.run(cast(Algebra, graph))  # An implicit tape is never compiled.
    ends = np.cumsum([0, *(piece.size for piece in pieces)]).tolist()
    split = ends.index(sizes["state"])
    return graph, sizes, pieces[:split], pieces[split:]


def value_kernel(system: System) -> Kernel:
    """(state, control, fixed, varying) -> (next state, outputs)"""
    _, sizes, *results = _stage(system)
    return Kernel(sizes, results)


def _in_pieces(graph: Graph, kind: str, pieces: Sequence[Node]) -> list[tuple[Node, Node]]:
    """Each piece, with the run of an input that weighs it."""
    starts = itertools.accumulate((piece.size for piece in pieces), initial=0)
    return [(p, graph.input(kind, start, p.size)) for p, start in zip(pieces, starts, strict=False)]


def _hamiltonian_slopes(system: System) -> tuple[Graph, dict[str, int], list[list[Node]]]:
    graph, sizes, next_state, outputs = _stage(system)
    seeds = _in_pieces(graph, "costate", next_state) + _in_pieces(graph, "weights", outputs)
    slopes = graph.gradients(seeds, {kind: sizes[kind] for kind in ("state", "control")})
    weights = sum(piece.size for piece in outputs)
    return graph, {"costate": sizes["state"], **sizes, "weights": weights}, slopes


def derivative_kernel(system: System) -> Kernel:
    """(costate, state, control, fixed, varying, weights) -> (H_x, H_u)"""
    _, sizes, slopes = _hamiltonian_slopes(system)
    return Kernel(sizes, slopes)


class CurvatureKernel:
    """The diagonal of H_uu, from the arguments of `derivative_kernel`.

    Controls of one colour do not meet in H_uu, so one product of H_uu with a vector gives all
    their entries (Curtis, Powell and Reid 1974).
    """

    def __init__(self, system: System, colours: np.ndarray) -> None:
        graph, sizes, (_, by_control) = _hamiltonian_slopes(system)
        seeds = _in_pieces(graph, "direction", by_control)
        product = graph.gradients(seeds, {"control": len(colours)})
        self._product = Kernel({**sizes, "direction": len(colours)}, product)
        self._colours, self.sizes = colours, [len(colours)]

    def over_rows(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> None:
        product = np.empty_like(outputs[0])
        for colour in range(self._colours.max() + 1):
            is_own = self._colours == colour
            self._product.over_rows([*inputs, is_own], [product])
            np.copyto(outputs[0], product, where=is_own)
