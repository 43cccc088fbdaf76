"""Handing pieces of a short kernel to other threads, without the GIL and without waking them.

Waking a thread and passing it the GIL takes up to 0.2 ms, and an iteration on a slice does so four
times in a millisecond. So helpers stay in ``serve`` between such kernels and watch a mailbox, where
``deal`` leaves the address of the code and of its arguments. All waiting offers the CPU to others,
and a piece that no helper has begun is taken back, so a busy machine loses little.
"""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from fewview.compute.jit import inline, kernel

#: The addresses of the helpers' mailboxes.
Team = NDArray[np.int64]

_STATE, _CODE, _ARGUMENTS, _FIRST, _LAST, _YIELD = range(6)
_EMPTY, _POSTED, _TAKEN = range(3)

_WORD, _NOTHING = ir.IntType(64), ir.VoidType()
_intrinsic: Any = intrinsic  # its own annotations do not survive decorating
_PIECE = ir.FunctionType(_NOTHING, [_WORD] * 3)


def new_mailbox() -> NDArray[np.int64]:
    if sys.platform == "win32":
        offer_cpu = ctypes.windll.kernel32.SwitchToThread
    else:
        offer_cpu = ctypes.CDLL(None).sched_yield
    mailbox = np.zeros(32, np.int64)  # so long that no two share a cache line
    mailbox[_YIELD] = ctypes.cast(offer_cpu, ctypes.c_void_p).value or 0
    return mailbox


@kernel
def serve(mailbox: int, patience: int) -> None:
    """Do the pieces that arrive, until ``patience`` looks in a row have found none."""
    looks = 0
    while looks < patience:
        if _read(mailbox, _STATE) == _POSTED and _claim(mailbox):
            _do_piece(mailbox)
            looks = 0
        else:
            _call(_read(mailbox, _YIELD))
            looks += 1


@inline
def deal(body: Any, arguments: tuple, team: Team, first: int, last: int) -> None:
    """Run ``body(*arguments, start, stop)`` on pieces of a range, the first on this thread.

    ``body`` is an ``inline`` function that raises nothing.
    """
    code, packet = _package(body, arguments)
    count, pieces = last - first, len(team) + 1
    for n in range(len(team)):
        _write(team[n], _CODE, code)
        _write(team[n], _ARGUMENTS, packet)
        _write(team[n], _FIRST, first + (n + 1) * count // pieces)
        _write(team[n], _LAST, first + (n + 2) * count // pieces)
        _write(team[n], _STATE, _POSTED)
    _run(code, packet, first, first + count // pieces)
    for n in range(len(team)):
        if _claim(team[n]):
            _do_piece(team[n])
    for n in range(len(team)):
        while _read(team[n], _STATE) != _EMPTY:
            _call(_read(team[n], _YIELD))


@inline
def _do_piece(mailbox: int) -> None:
    code, packet = _read(mailbox, _CODE), _read(mailbox, _ARGUMENTS)
    _run(code, packet, _read(mailbox, _FIRST), _read(mailbox, _LAST))
    _write(mailbox, _STATE, _EMPTY)


@_intrinsic
def _package(typing: Any, body: Any, arguments: Any) -> Any:
    """The addresses of a plain function around ``body``, and of its arguments on the stack."""
    called = typing.resolve_function_type(body, (*arguments, types.int64, types.int64), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packet = cgutils.alloca_once_value(builder, values[1])
        code = ir.Function(builder.module, _PIECE, builder.module.get_unique_name("piece"))
        code.linkage = "internal"
        inside, compiled = ir.IRBuilder(code.append_basic_block()), body.dispatcher.overloads
        given = inside.load(inside.inttoptr(code.args[0], packet.type))
        operands = [*cgutils.unpack_tuple(inside, given, len(arguments)), *code.args[1:]]
        context.add_linking_libs([compiled[called.args].library])
        context.call_internal_no_propagate(inside, compiled[called.args].fndesc, called, operands)
        inside.ret_void()
        addresses = [builder.ptrtoint(pointer, _WORD) for pointer in (code, packet)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(body, arguments), generate


def _slot(builder: Any, values: Any) -> Any:
    return builder.gep(builder.inttoptr(values[0], _WORD.as_pointer()), [values[1]])


@_intrinsic
def _read(_: Any, mailbox: Any, slot: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_slot(builder, values), "acquire", 8)

    return types.int64(types.int64, types.int64), generate


@_intrinsic
def _write(_: Any, mailbox: Any, slot: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store_atomic(values[2], _slot(builder, values), "release", 8)

    return types.none(*[types.int64] * 3), generate


@_intrinsic
def _claim(_: Any, mailbox: Any) -> Any:
    """Take a posted piece; give whether this thread was the one to do so."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        state = _slot(builder, [values[0], _WORD(_STATE)])
        outcome = builder.cmpxchg(state, _WORD(_POSTED), _WORD(_TAKEN), "seq_cst")
        return builder.extract_value(outcome, 1)

    return types.boolean(types.int64), generate


@_intrinsic
def _run(_: Any, code: Any, packet: Any, first: Any, last: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.call(builder.inttoptr(values[0], _PIECE.as_pointer()), values[1:])

    return types.none(*[types.int64] * 4), generate


@_intrinsic
def _call(_: Any, code: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.call(builder.inttoptr(values[0], ir.FunctionType(_NOTHING, []).as_pointer()), [])

    return types.none(types.int64), generate
