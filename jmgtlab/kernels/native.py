"""Compiling the traced operator for one reference cell and precision, and keeping its machine code on disk."""

from contextlib import suppress
from hashlib import sha256
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from jmgtlab.files import atomic
from jmgtlab.kernels import sip
from jmgtlab.kernels.compiling import cache_path
from jmgtlab.kernels.tracing import Function

_NAMES = ("write", "read")
# The code lives as long as its engine.
_loaded: dict[str, tuple[Any, tuple[int, ...]]] = {}


def _target() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    name, features = _target()
    return llvm.Target.from_default_triple().create_target_machine(
        name, features, opt=2, reloc="pic", codemodel="small", jit=True
    )


def _compile(cell: sip.Reference, dtype: type) -> bytes:
    module = ir.Module()
    for name, body, arguments in zip(_NAMES, (sip.write, sip.read), (7, 10), strict=True):
        body(cell, code := Function(module, name, arguments, dtype))
        code.builder.ret_void()
    machine = _machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    parsed = llvm.parse_assembly(str(module))
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.run(parsed, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return machine.emit_object(parsed)


def operator_addresses(cell: sip.Reference, dtype: type) -> tuple[int, ...]:
    """Of `sip.write` and `sip.read`."""
    tables = [table.tobytes() for table in (*cell[:-1], *(cell.revolved or ()))]
    key = sha256(repr((tables, dtype, _target(), llvm.llvm_version_info)).encode()).hexdigest()[:24]
    if key not in _loaded:
        path, code = cache_path() / f"operator-{key}", None
        with suppress(OSError):
            stored = path.read_bytes()
            # LLVM crashes on a damaged object.
            code = stored[32:] if stored[:32] == sha256(stored[32:]).digest() else None
        if code is None:
            code = _compile(cell, dtype)
            with suppress(ValueError), atomic(path) as draft:  # a full disk costs only the time to compile again
                draft.write_bytes(sha256(code).digest() + code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _loaded[key] = engine, tuple(map(engine.get_function_address, _NAMES))
    return _loaded[key][1]
