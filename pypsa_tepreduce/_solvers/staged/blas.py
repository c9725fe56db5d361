"""SciPy's BLAS and LAPACK from within kernels. Their addresses are arguments, so kernels can be cached."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import threadpoolctl
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic
from numba.np.arrayobj import populate_array

from ..._common.arrays import Array
from ..._machine.compiled import inner


class Blas(NamedTuple):
    """Fortran takes every argument by address. `integers` is scratch space, so each thread needs its own."""

    potrf: int
    trtri: int
    trmm: int
    syrk: int
    letters: Array
    numbers: Array
    integers: Array

    @classmethod
    def new(cls) -> Blas:
        names = ("lapack", "dpotrf"), ("lapack", "dtrtri"), ("blas", "dtrmm"), ("blas", "dsyrk")
        routines = [get_cython_function_address(f"scipy.linalg.cython_{m}", name) for m, name in names]
        letters = np.frombuffer(b"LNRT", np.uint8).copy()
        return cls._make([*routines, letters, np.array([1.0, -1.0]), np.zeros(4, np.intc)])


@intrinsic
def _call(_: Any, routine: Any, addresses: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        arguments = [builder.extract_value(values[1], i) for i in range(len(addresses))]
        kind = ir.FunctionType(ir.VoidType(), [pointer] * len(arguments))
        function = builder.inttoptr(values[0], kind.as_pointer())
        builder.call(function, [builder.inttoptr(argument, pointer) for argument in arguments])

    return types.void(routine, addresses), emit


@inner
def _start(array: Array) -> int:
    return np.intp(array.ctypes.data)  # type: ignore[return-value]


@intrinsic
def as_matrix(_: Any, flat: Any, height: Any, width: Any) -> Any:
    """The first numbers of a contiguous array. `reshape` would need numba's runtime, which kernels lack."""
    kind = flat.copy(ndim=2, layout="C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(flat)(context, builder, values[0])
        shape = [context.cast(builder, values[k], signature.args[k], types.intp) for k in (1, 2)]
        strides = [builder.mul(shape[1], source.itemsize), source.itemsize]
        matrix = context.make_array(kind)(context, builder)
        populate_array(matrix, source.data, shape, strides, source.itemsize, meminfo=None)
        return matrix._getvalue()

    return kind(flat, height, width), emit


@inner
def add_products(blas: Blas, vectors: Array, front: Array) -> None:
    """Add vectorsᵀ × vectors to the upper triangle of the first rows and columns of `front`."""
    lower = _start(blas.letters)
    plain = lower + 1
    one = _start(blas.numbers)
    size = _start(blas.integers)
    count = size + 4
    stride = size + 8
    blas.integers[0] = vectors.shape[1]
    blas.integers[1] = len(vectors)
    blas.integers[2] = len(front)
    _call(blas.syrk, (lower, plain, size, count, one, _start(vectors), size, one, _start(front), stride))


@inner
def _invert_factor(blas: Blas, square: Array) -> int:
    """Turn the upper triangle U^T U into U⁻¹. Returns the row whose pivot is not positive, or -1."""
    letter = _start(blas.letters)
    size = _start(blas.integers)
    matrix = _start(square)
    blas.integers[0] = len(square)
    _call(blas.potrf, (letter, size, matrix, size, size + 4))
    if blas.integers[1] == 0:
        _call(blas.trtri, (letter, letter + 1, size, matrix, size, size + 4))
    return blas.integers[1] - 1


@inner
def cholesky(blas: Blas, front: Array, inverse: Array) -> None:
    """Put the inverse Cholesky factor of the first rows of `front` into the square `inverse`."""
    for _ in range(len(inverse) + 1):
        for i in range(len(inverse)):
            for j in range(len(inverse)):
                inverse[i, j] = front[i, j]
        failed = _invert_factor(blas, inverse)
        if failed < 0:
            break
        front[failed, failed] = 1e100  # the row depends on others, so its dual stays


@inner
def eliminate_rows(blas: Blas, inverse: Array, front: Array) -> None:
    """Leave the Schur complement of the first rows in the rest of the upper triangle of `front`."""
    lower = _start(blas.letters)
    one = _start(blas.numbers)
    width = _start(blas.integers)
    plain = lower + 1
    right = lower + 2
    transposed = lower + 3
    rest = width + 4
    stride = width + 8
    blas.integers[0] = len(inverse)
    blas.integers[1] = len(front) - len(inverse)
    blas.integers[2] = len(front)
    panel = _start(front) + 8 * len(inverse)
    corner = panel + 8 * len(inverse) * len(front)
    _call(
        blas.trmm, (right, lower, transposed, plain, rest, width, one, _start(inverse), width, panel, stride)
    )
    _call(blas.syrk, (lower, plain, rest, width, one + 8, panel, stride, one, corner, stride))


_lock = threading.Lock()
_usual_threads: list[list[int]] = []  # by library, once for each solve that is running


@cache
def _libraries() -> list[threadpoolctl.LibController]:
    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(counts: list[int]) -> None:
    """threadpoolctl obeys only the first thread that sets a limit, for as long as that lives.

    So a thread that ends at once tries first. Where the limit is each thread's own, this one sets it.
    """
    for library, count in zip(_libraries(), counts, strict=True):
        if library.num_threads != count:
            setter = threading.Thread(target=library.set_num_threads, args=(count,))
            setter.start()
            setter.join()
        if library.num_threads != count:
            library.set_num_threads(count)


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Our own threads fill the cores. The setting is the process's, so the last solve to end restores it."""
    with _lock:
        _usual_threads.append([library.num_threads for library in _libraries()])
        _set_threads([1] * len(_libraries()))
    try:
        yield
    finally:
        with _lock:
            _set_threads(_usual_threads.pop())
