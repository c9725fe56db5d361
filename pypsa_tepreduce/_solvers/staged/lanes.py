"""Lets a kernel work on eight stages at once.

All stages share one sparsity pattern, so sparse algebra vectorises across them, but numba does not see that
by itself. A `Lanes` value holds one number for each of eight stages, and mixes freely with plain numbers.
`maximum`, `minimum` and `if_positive` also take numpy arrays outside of kernels.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..._machine.compiled import watch_source

LANES = 8
Lanes: TypeAlias = Any
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ("contract",)
watch_source(__file__)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(function: Callable[..., Any], emit: Callable[..., Any], count: int = 2) -> None:
    """`emit` writes the instructions of `function`, whose first or second argument is `Lanes`."""

    def result(*kinds: Any) -> Any:
        fits = all(kind == _LANES or isinstance(kind, types.Number) for kind in kinds)
        return _LANES if fits and _LANES in kinds[:2] else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(
            builder, *(_as_lanes(context, builder, *p) for p in zip(values, signature.args, strict=True))
        )

    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b), 3: lambda a, b, c: result(a, b, c)}
    type_callable(function)(lambda _: typers[count])
    lower_builtin(function, _LanesType, *[types.Any] * (count - 1))(lower)
    if count > 1:
        lower_builtin(function, types.Number, _LanesType, *[types.Any] * (count - 2))(lower)


def maximum(first: Lanes, second: Lanes) -> Lanes:
    return np.maximum(first, second)


def minimum(first: Lanes, second: Lanes) -> Lanes:
    return np.minimum(first, second)


def if_positive(test: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(test > 0, then, otherwise)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operator, lambda b, x, y, name=_instruction: getattr(b, name)(x, y, flags=_FLAGS))
_define(operator.neg, lambda b, x: b.fneg(x), 1)
_define(abs, lambda b, x: _larger(b, x, b.fneg(x)), 1)
_define(maximum, _larger)
_define(minimum, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_define(if_positive, lambda b, test, x, y: b.select(b.fcmp_ordered(">", test, _VECTOR(None)), x, y), 3)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    place = context.cast(builder, values[1], kinds[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [place])


@intrinsic
def at(_: Any, array: Any, place: Any) -> Any:
    """The `place`-th eight numbers of a contiguous array."""
    return _LANES(array, place), lambda c, b, s, v: b.load(_address(c, b, s.args, v), align=8, typ=_VECTOR)


@intrinsic
def put(_: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = _as_lanes(context, builder, values[2], signature.args[2])
        builder.store(lanes, _address(context, builder, signature.args, values), align=8)

    return types.void(array, place, value), emit


@intrinsic
def add_to(_: Any, array: Any, place: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature.args, values)
        total = builder.fadd(builder.load(address, align=8, typ=_VECTOR), values[2], flags=_FLAGS)
        builder.store(total, address, align=8)

    return types.void(array, place, _LANES), emit


@intrinsic
def filled(_: Any, number: Any) -> Any:
    return _LANES(number), lambda c, b, s, v: _as_lanes(c, b, v[0], s.args[0])


def zeros(*shape: int) -> np.ndarray:
    """Zeros with a last axis of lanes that each fill one cache line."""
    count = reduce(operator.mul, shape, LANES)
    memory = np.zeros(count + LANES)
    return memory[-memory.ctypes.data // 8 % LANES :][:count].reshape(*shape, LANES)
