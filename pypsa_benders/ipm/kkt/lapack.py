"""SciPy's dense routines, for compiled loops. Each takes LAPACK's own arguments, as one tuple."""

from __future__ import annotations

import sys
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from pypsa_benders.errors import UnsupportedError

LOWER, RIGHT, PLAIN, TRANSPOSED = b"LRNT"


def check_integers() -> None:
    """Refuse a machine on which SciPy's build could misread our integers.

    SciPy is built with 32-bit or with 64-bit integers. We pass 64 bits by address, of which a 32-bit build reads the
    first half. That is the same number only if the low bytes come first.
    """
    if sys.byteorder != "little":
        raise UnsupportedError("The barrier's calls of LAPACK need a little-endian processor. Use method='cuts'.")


def _routine(library: str, name: str) -> Any:
    """Link a routine by its name, since compiled code that holds an address cannot be cached."""
    symbol = f"pypsa_benders_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, numba.types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, numba.types.Integer):
                pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, numba.int64))
            else:
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return context.get_dummy_value()

    return intrinsic(lambda context, arguments: (numba.void(arguments), call))


dpotrf = _routine("lapack", "dpotrf")
dtrsm = _routine("blas", "dtrsm")
dsyrk = _routine("blas", "dsyrk")
dgemm = _routine("blas", "dgemm")
