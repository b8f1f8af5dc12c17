"""The few machine operations that numba lacks. All are generic LLVM, so they work on any CPU."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I32, _I64 = ir.IntType(32), ir.IntType(64)


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the CPU's cache. An index that is out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # Read data into all cache levels.
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@intrinsic
def copy_bytes(_typing: Any, target: Any, source: Any, count: Any) -> Any:
    """Copy `count` bytes from the address `source` to the address `target`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        to, origin = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
        cgutils.raw_memcpy(builder, to, origin, arguments[2], 1)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64), generate


@intrinsic
def thread_seconds(_typing: Any) -> Any:
    """Return what `time.thread_time` returns. This is a system call, which takes up to a microsecond."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        moment = cgutils.alloca_once(builder, ir.LiteralStructType([_I64, _I64]))
        shape = ir.FunctionType(_I32, [_I32, moment.type])
        function = cgutils.get_or_insert_function(builder.module, shape, "clock_gettime")
        builder.call(function, [_I32(time.CLOCK_THREAD_CPUTIME_ID), moment])
        real = ir.DoubleType()
        whole, part = (builder.sitofp(builder.extract_value(builder.load(moment), i), real) for i in (0, 1))
        return builder.fadd(whole, builder.fmul(part, real(1e-9)))

    return types.float64(), generate


@intrinsic
def covering_mask(_typing: Any, value: Any) -> Any:
    """Return the smallest 2^b - 1 that is at least `value`, and at least 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = builder.ctlz(builder.or_(arguments[0], _I64(1)), cgutils.true_bit)
        return builder.lshr(_I64(-1), zeros)

    return types.int64(types.int64), generate


@intrinsic
def popcount(_typing: Any, bits: Any) -> Any:
    """Return the number of set bits (the population count)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


@intrinsic
def trailing_zeros(_typing: Any, bits: Any) -> Any:
    """Return the index of the lowest set bit, counted from 0. At least one bit must be set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), generate


@intrinsic
def scale(_typing: Any, bits: Any, bound: Any) -> Any:
    """Map 64 random bits to 0..bound-1, by taking the upper half of the 128-bit product of `bits` and `bound`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), _I64)

    return types.int64(types.int64, types.int64), generate


@intrinsic
def select(_typing: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose between two integers without a branch. This pays for conditions that the CPU cannot predict."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return types.int64(types.boolean, types.int64, types.int64), generate


@intrinsic
def rarely(_typing: Any, condition: Any) -> Any:
    """Return the condition, and tell the compiler that it is nearly always false."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(cgutils.bool_t, [cgutils.bool_t] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [arguments[0], cgutils.false_bit])

    return types.boolean(types.boolean), generate


@intrinsic
def no_unroll(_typing: Any) -> Any:
    """Keep the enclosing loop from being unrolled or vectorised. This emits no instruction.

    The loops over a variable's clauses are short and of random length. Unrolled, each becomes several loops,
    and the end of every one is mispredicted.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return context.get_dummy_value()

    return types.void(), generate


@intrinsic
def shift_right(_typing: Any, word: Any, places: Any) -> Any:
    """Shift a 32-bit word right by `places` modulo 32, which is what the CPU's own instruction does."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = builder.and_(builder.trunc(arguments[1], _I32), _I32(31))
        return builder.zext(builder.lshr(arguments[0], count), _I64)

    return types.int64(types.uint32, types.int64), generate
