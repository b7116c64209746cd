"""Compiled loops, and the LAPACK routines that they call.

Matrices are two-dimensional arrays in C order of which only the upper triangle counts. LAPACK sees their transposes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from pypsa_benders.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
_LOWER, _RIGHT, _PLAIN, _TRANSPOSED = b"LRNT"


def compiled(function: Function) -> Function:
    """Compile a function when it is first called, and keep the result for later runs where a folder allows it."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def _routine(library: str, name: str) -> Any:
    """Return SciPy's routine, to be called with a tuple. It is linked by name, since an address cannot be cached."""
    symbol = f"pypsa_benders_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, numba.types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, numba.types.Integer):
                pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, numba.int32))
            else:
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        form = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, form, symbol), pointers)
        return context.get_dummy_value()

    return intrinsic(lambda context, arguments: (numba.void(arguments), call))


_dpotrf, _dtrsm, _dsyrk = _routine("lapack", "dpotrf"), _routine("blas", "dtrsm"), _routine("blas", "dsyrk")


@compiled
def cholesky(square: Floats, size: int, info: np.ndarray) -> bool:
    """Overwrite the leading ``size`` rows and columns with ``U`` of ``U'U``. Tell whether they were positive."""
    _dpotrf((_LOWER, size, square, square.shape[1], info))
    return bool(info[0] == 0)


@compiled
def eliminate(factor: Floats, panel: Floats, rest: Floats, size: int, width: int) -> None:
    """Take ``panel' (U'U)^-1 panel`` off ``rest``, for ``size`` rows and ``width`` columns. It spoils the panel."""
    _dtrsm((_RIGHT, _LOWER, _TRANSPOSED, _PLAIN, width, size, 1.0, factor, factor.shape[1], panel, panel.shape[1]))
    _dsyrk((_LOWER, _PLAIN, width, size, -1.0, panel, panel.shape[1], 1.0, rest, rest.shape[1]))
