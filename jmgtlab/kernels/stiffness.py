"""Calling the compiled operator of `sip` on a batch."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from jmgtlab.kernels.compiling import inlined, kernel
from jmgtlab.kernels.lanes import rows


class Stiffness(NamedTuple):
    code: tuple[int, ...]  # from `native.operator_addresses`
    ahead: int  # how many batches on a batch's neighbours usually end
    geometry: np.ndarray  # (batch, row): Γ, each face's ω, each face's penalty, 1/mass, and the radii
    other_side: np.ndarray  # (batch, face): where each lane's neighbour has that face in `traces`, counted in pairs
    slopes: np.ndarray
    traces: np.ndarray  # (copy, batch, row): one copy is read while the other is written


@intrinsic
def _call(typing: Any, address: Any, pointers: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        signature = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], signature.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(types.intp, pointers), generate


@inlined
def write_traces(form: Stiffness, copy: int, batch: int, field: Any) -> None:
    own = rows(form.geometry, batch), rows(form.slopes, batch), rows(form.traces[copy], batch)
    # Only fetched, so these may lie past the end.
    read_next = rows(form.traces[len(form.traces) - 1 - copy], batch + form.ahead)
    _call(form.code[0], (field, *own, rows(form.geometry, batch + 1), rows(form.slopes, batch + 1), read_next))


@inlined
def read_traces(form: Stiffness, copy: int, batch: int, scale: Any, out: Any, wanted: Any, count: int) -> None:
    """out = scale[0] M⁻¹A field. The caller will next need `count` rows of `wanted`."""
    traces, written = form.traces[copy], rows(form.traces[len(form.traces) - 1 - copy], batch)
    own = rows(form.geometry, batch), rows(form.slopes, batch), rows(traces, batch)
    _call(
        form.code[1], (*own, rows(traces, 0), rows(form.other_side, batch), scale, out, wanted, wanted + count, written)
    )


@kernel
def write_all(form: Stiffness, batches: int, field: np.ndarray) -> None:
    for batch in range(batches):
        write_traces(form, np.intp(0), batch, rows(field, batch))


@kernel
def read_all(form: Stiffness, batches: int, scale: np.ndarray, out: np.ndarray) -> None:
    for batch in range(batches):
        read_traces(form, np.intp(0), batch, rows(scale, 0), rows(out, batch), rows(out, batch), out.shape[1])
