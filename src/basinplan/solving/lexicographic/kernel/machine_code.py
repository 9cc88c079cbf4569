"""Compiling the kernel with Numba, and keeping the machine code.

Numba's own cache takes most of a second to load, which is as long as a small command takes in all.
So the kernel is compiled as a plain C function, which llvmlite loads by itself in a tenth of that.
Its arrays are handed over in tables of their addresses and lengths.
"""

import ctypes
import hashlib
import inspect
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from basinplan import progress
from basinplan.arrays import Array
from basinplan.errors import InputError
from basinplan.output import cache_folder, write_files
from basinplan.solving.lexicographic import levels
from basinplan.solving.lexicographic.kernel import chains, dual_simplex, fair_shares, runs
from basinplan.solving.lexicographic.kernel.declared import example_of

# The function that does each kind of job.
JOBS: dict[type, Any] = {runs.Runs: runs.solve_runs, chains.Chain: chains.solve_chain}

_MODULES = (dual_simplex, fair_shares, runs, chains)
_ENTRY = "basinplan_solve"
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 3)
_DIGEST_BYTES = 32
# The kernel allocates nothing, so it needs no counts of references, which would halve its speed.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def table_of(given: tuple[Any, ...]) -> Array:
    """Each array's address and length, or a 0 and each whole number, in the order given."""
    return np.array(_entries(given), np.intp)


def _entries(given: Any) -> list[int]:
    if isinstance(given, tuple):
        return [entry for part in given for entry in _entries(part)]
    return [given.ctypes.data, len(given)] if isinstance(given, np.ndarray) else [0, given]


class Code:
    """The kernel at an address. Its `owner` keeps it in memory."""

    def __init__(self, address: int, owner: object) -> None:
        self._function, self._owner = _SIGNATURE(address), owner

    def __call__(self, kind: type, program: Array, job: Array, first: int, after: int) -> None:
        self._function(program.ctypes.data, job.ctypes.data, kind is chains.Chain, first, after)


def kept() -> Code | None:
    """What was compiled before from this source for this processor, if it is whole."""
    for path in _places():
        with suppress(OSError):
            content = path.read_bytes()
            digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if hashlib.sha256(code).digest() == digest:
                return _loaded(code)
    return None


def compiled(parts: tuple[Any, ...]) -> Code:
    """Compile it for a program with parts of these types, and keep it wherever that is allowed."""
    progress.tell("Compiling the solver for the rules. That takes some seconds, but only once.")
    function = _c_function(parts)
    if (code := _standing_alone(function.inspect_llvm(), function.native_name)) is None:
        return Code(function.address, function)
    for path in _places():
        with suppress(InputError):
            write_files({path: hashlib.sha256(code).digest() + code}, force=True)
            break
    return _loaded(code)


def _places() -> list[Path]:
    """Beside Python's own compiled files, or in the user's cache if the install is read-only."""
    import llvmlite

    folder, machine = Path(__file__).parent, _processor()
    sources = [*sorted(folder.glob("*.py")), Path(levels.__file__), folder.parent / "simplex.py"]
    made_from = [path.read_bytes() for path in sources], llvmlite.__version__, machine
    name = f"kernel-{hashlib.sha256(ascii(made_from).encode()).hexdigest()[:32]}.code"
    return [folder / "__pycache__" / name, cache_folder() / name]


def _processor() -> tuple[str, str, str]:
    """Its system, its name and its features."""
    import llvmlite.binding as llvm

    features = ""
    with suppress(RuntimeError):  # not every system tells
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    system, name, features = _processor()
    return llvm.Target.from_triple(system).create_target_machine(name, features, opt=3, jit=True)


def _loaded(code: bytes) -> Code:
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Code(engine.get_function_address(_ENTRY), engine)


def _standing_alone(assembly: str, entry: str) -> bytes | None:
    """The machine code. None if it would call anything of Numba's, and so cannot be kept."""
    import llvmlite.binding as llvm

    module, machine = llvm.parse_assembly(assembly), _target_machine()
    for function in module.functions:
        if function.name == entry:
            function.name = _ENTRY
        elif not function.is_declaration:
            function.linkage = "internal"  # so that the ways to raise an error can be seen unused
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(3))
    builder.getModulePassManager().run(module, builder)
    needed = (
        each.name for each in (*module.functions, *module.global_variables) if each.is_declaration
    )
    return machine.emit_object(module) if all(name.startswith("llvm.") for name in needed) else None


def _c_function(parts: tuple[Any, ...]) -> Any:
    import numba
    from numba.extending import register_jitable

    for module in _MODULES:
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                register_jitable(**_OPTIONS)(function)
    examples = parts, example_of(runs.Runs), example_of(chains.Chain)
    read_parts, read_runs, read_chain = (_reader(numba.typeof(each)) for each in examples)

    def solve(program: Any, job: Any, is_chain: int, first: int, after: int) -> None:
        matrix, bases, work, sharing = read_parts(program)
        if is_chain:
            chains.solve_chain(matrix, bases, work, sharing, read_chain(job), first, after)
        else:
            runs.solve_runs(matrix, bases, work, sharing, read_runs(job), first, after)

    table, whole = numba.types.CPointer(numba.intp), numba.int64
    return numba.cfunc(numba.void(table, table, whole, whole, whole), **_OPTIONS)(solve)


def _reader(wanted: Any) -> Any:
    """A function for compiled code to call, which undoes `table_of` for this Numba type."""
    from numba import types
    from numba.extending import intrinsic

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = partial(context.get_constant, types.intp)
        entries = (builder.load(builder.gep(arguments[0], [whole(at)])) for at in count())

        def read(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(each) for each in kind])
            address, length = next(entries), next(entries)
            if not isinstance(kind, types.Array):
                return length
            array = context.make_array(kind)(context, builder)
            step = whole(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
            data = builder.inttoptr(address, array.data.type)
            context.populate_array(
                array, data=data, shape=[length], strides=[step], itemsize=step, meminfo=None
            )
            return array._getvalue()  # as in Numba's guide to extending it

        return read(wanted)

    return intrinsic(lambda typing, table: (wanted(table), generate))
