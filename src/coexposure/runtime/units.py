"""Units: large functions that are compiled and cached on their own, and called by address.

A caller's machine code reads the unit's address from a slot, so it needs only the unit's types.
The two can then be compiled in either order, and one unit serves any number of kernels.
"""

import ctypes
import hashlib
import importlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from coexposure.runtime import compilers

_RETURNS = {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}
_slots: dict[str, tuple["Call", ctypes.c_void_p]] = {}
_dispatchers: dict[tuple[str, str], Any] = {}
_depth = 0


class Call(NamedTuple):
    """A unit, and the types with which it is called."""

    module: str
    name: str
    signature: Any

    @property
    def dispatcher(self) -> Any:
        importlib.import_module(self.module)
        return _dispatchers[self.module, self.name]

    @property
    def symbol(self) -> str:
        """The name of its slot, which is the same in every process."""
        digest = hashlib.sha256(str(self.signature).encode()).hexdigest()[:12]
        return f"{self.module}.{self.name}.{digest}"

    @property
    def is_saved(self) -> bool:
        return self.dispatcher._cache.holds(self.signature, self.dispatcher.targetctx)

    @property
    def is_compiled(self) -> bool:
        return self.signature.args in self.dispatcher.overloads or self.is_saved

    def compile(self) -> Any:
        """Load or compile the unit, without the units that it calls."""
        self.dispatcher.compile(self.signature)
        return self.dispatcher.overloads[self.signature.args]

    def __call__(self) -> ctypes.c_void_p:
        """Its slot, which must exist before a caller is loaded."""
        if (symbol := self.symbol) not in _slots:
            slot = ctypes.c_void_p()
            binding.add_symbol(symbol, ctypes.addressof(slot))
            _slots[symbol] = self, slot
        return _slots[symbol][1]

    def generate(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """Write the call of whatever is in the slot."""
        self()
        if not _depth:  # The caller is no kernel, so nothing will link it.
            _fill([self])
        elif not self.is_compiled:
            compilers.offer(self)
        convention, shape = context.call_conv, (signature.return_type, signature.args)
        slot = builder.module.globals.get(self.symbol) or ir.GlobalVariable(
            builder.module, convention.get_function_type(*shape).as_pointer(), self.symbol
        )
        status, result = convention.call_function(builder, builder.load(slot), *shape, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result


def by_address(function: Callable[..., Any], dispatcher: Any) -> Any:
    """What kernels call in place of the function. Its annotation gives the type that it returns."""
    declared = inspect.signature(function)
    returns = _RETURNS[declared.return_annotation]

    def typed(_: Any, *arguments: Any) -> Any:
        signature = returns(*map(types.unliteral, arguments))
        return signature, Call(function.__module__, function.__name__, signature).generate

    context = inspect.Parameter("_", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    typed.__signature__ = inspect.Signature([context, *declared.parameters.values()])  # type: ignore[attr-defined]
    _dispatchers[function.__module__, function.__name__] = dispatcher
    return intrinsic(typed)


def calls_in(module: Any) -> list[Call]:
    """The units that an LLVM module calls."""
    return [_slots[one.name][0] for one in module.global_variables if one.name in _slots]


@contextmanager
def deferred() -> Iterator[None]:
    """Compile callers without their units, for which a later `link` is then responsible."""
    global _depth
    _depth += 1
    try:
        yield
    finally:
        _depth -= 1


def link(result: Any) -> None:
    """Load or compile all the units that compiled code calls, however indirectly."""
    if calls := _calls_of(result):
        _fill(calls)
        if not _depth:
            compilers.stop()


def _calls_of(result: Any) -> list[Call]:
    return [one for one in result.reload_init if isinstance(one, Call)]


def _fill(waiting: list[Call]) -> None:
    seen = set(waiting)
    while waiting:
        call = next((one for one in waiting if one.is_compiled), None)
        call = call or next((one for one in waiting if not compilers.is_taken(one)), None)
        if call is None:
            compilers.pause()
            continue
        result = call.compile()
        call().value = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        waiting.remove(call)
        waiting += [one for one in _calls_of(result) if one not in seen]
        seen.update(waiting)
