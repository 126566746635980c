"""LLVM, through llvmlite: IR to object code for this processor, and object code into this process."""

import ctypes
from collections.abc import Iterable
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm


@cache
def processor() -> tuple[str, str, str, str]:
    """All that object code depends on, besides its IR."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot ask on every platform
        features = ""
    return llvmlite.__version__, llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    _, triple, name, features = processor()
    # What LLVM's loader needs on each family of processors.
    relocation = "static" if triple.startswith("x86") else "pic" if triple.startswith(("ppc", "powerpc")) else "default"
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True)


_compiling_machine = cache(_target_machine)


def optimised(text: str) -> Any:
    machine = _compiling_machine()
    head = f'target triple = "{machine.triple}"\ntarget datalayout = "{machine.target_data}"\n'
    module = llvm.parse_assembly(head + text)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization, options.slp_vectorization = True, False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module


def object_code(text: str) -> bytes:
    return bytes(_compiling_machine().emit_object(optimised(text)))


@cache
def _engine() -> Any:
    machine = _target_machine()  # the engine takes it over
    llvm.check_jit_execution()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


def load(code: bytes, symbol: str, lapack: Iterable[str]) -> int:
    """The address of a function in object code, which stays loaded for as long as the process lives."""
    for name in lapack:
        llvm.add_symbol(f"lapack_{name}", _lapack_address(name))
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(symbol))


def _lapack_address(name: str) -> int:
    from scipy.linalg import cython_lapack

    capsule = vars(cython_lapack)["__pyx_capi__"][name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule)))
