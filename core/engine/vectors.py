"""What compiled code needs, beyond numba, to run on vectors."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I32, _I64 = ir.IntType(32), ir.IntType(64)


class _Distinct(ir.MDValue):  # type: ignore[misc]
    """A metadata node with an identity, as loops and access groups need. llvmlite merges equal ones."""

    def __init__(self, module: Any) -> None:
        super().__init__(module, [], str(len(module.metadata)))

    def descr(self, buffer: list[str]) -> None:
        buffer.append("distinct ")
        super().descr(buffer)

    __hash__, __eq__ = object.__hash__, object.__eq__


def _each_lane(typing: Any, body: Any, count: Any, arguments: Any) -> Any:
    """The bitwise or of `body(lane, *arguments)` for one lane or more, none of which may touch what another writes.

    On that promise LLVM leaves out its checks for overlap. The loop is not unrolled, which suits few lanes.
    """
    body_signature = body.get_call_type(typing, (types.int64, *arguments), {})

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        module, before, first_new = builder.module, builder.block, len(builder.function.blocks)
        loop, after = builder.append_basic_block(), builder.append_basic_block()
        given = cgutils.unpack_tuple(builder, values[2])
        builder.branch(loop)
        builder.position_at_end(loop)
        lane, bits = builder.phi(_I64), builder.phi(_I64)
        result = context.get_function(body, body_signature)(builder, [lane, *given])
        merged = builder.or_(bits, context.cast(builder, result, body_signature.return_type, types.int64))
        following = builder.add(lane, _I64(1), flags=["nsw", "nuw"])
        for phi, value in ((lane, following), (bits, merged)):
            phi.add_incoming(_I64(0), before)
            phi.add_incoming(value, builder.block)
        latch = builder.cbranch(builder.icmp_signed("<", following, values[1]), loop, after)
        group, identity = _Distinct(module), _Distinct(module)
        for block in builder.function.blocks[first_new:]:
            for call in (each for each in block.instructions if isinstance(each, ir.CallInstr)):
                call.set_metadata("llvm.access.group", group)  # inlining hands it on to the loads and stores
        hints = [
            ["llvm.loop.parallel_accesses", group],
            ["llvm.loop.interleave.count", _I32(1)],
            ["llvm.loop.unroll.disable"],
        ]
        identity.operands = (identity, *map(module.add_metadata, hints))
        latch.set_metadata("llvm.loop", identity)
        builder.position_at_end(after)
        return merged

    return types.int64(body, types.int64, arguments), build


def _lowest_bit(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, arguments: builder.cttz(arguments[0], cgutils.true_bit)


each_lane: Any = intrinsic(_each_lane)
lowest_bit: Any = intrinsic(_lowest_bit)
