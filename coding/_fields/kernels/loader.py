"""From a kernel's description to a function that can be called."""

import ctypes
import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from linsep.coding._fields.kernels.cache import cached

_ARGUMENTS = {"product": 10, "measured_product": 10, "reduction": 4}
_llvm_lock = threading.Lock()
_engines: list[object] = []  # They own the memory of the loaded code.


@cache
def load(
    program: str, family: str, modulus: int, dtype: np.dtype[Any], *options: np.dtype[Any]
) -> Callable[..., int]:
    """Return a program compiled for a field. Calls to it release the GIL."""
    import llvmlite.binding as llvm

    def build() -> bytes:
        from linsep.coding._fields.kernels import arithmetic, language, programs

        function = language.Function(program, _ARGUMENTS[program])
        getattr(programs, program)(arithmetic.FAMILIES[family](function, dtype, modulus), *options)
        module = llvm.parse_assembly(str(function.module))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1))
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))

    with _llvm_lock:
        machine, processor = _this_machine(llvm)
        digest = _digest(f"{modulus} {dtype} {options} {processor} {llvm.llvm_version_info}")
        code = cached(f"{family}-{program}-{digest}", build)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * _ARGUMENTS[program])
        return prototype(engine.get_function_address(program))


def _this_machine(llvm: Any) -> tuple[Any, str]:
    """Return a target machine, and its description: a home may be shared by unlike hosts."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    cpu, features = llvm.get_host_cpu_name(), ""
    with suppress(RuntimeError):  # Some systems do not tell.
        features = llvm.get_host_cpu_features().flatten()
    relocation = "static" if target.name.startswith("x86") else "default"  # As numba chooses.
    machine = target.create_target_machine(cpu, features, reloc=relocation, jit=True)
    return machine, f"{target.triple} {cpu} {features}"


def _digest(description: str) -> str:
    return hashlib.sha256(description.encode() + _sources()).hexdigest()[:24]


@cache
def _sources() -> bytes:
    return b"".join(source.read_bytes() for source in sorted(Path(__file__).parent.glob("*.py")))
