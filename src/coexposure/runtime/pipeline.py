"""numba's compiler, without the work that it would repeat for each of a kernel's functions.

numba optimises every function together with all that it calls, and makes machine code of that, at
each level of the tree of calls. Here an inner function is only translated to LLVM's language. The
kernel above it is then optimised whole, once, and LLVM inlines what is worth it.

This builds on private parts of numba. Without them, its plain compiler serves.
"""

import copy
import gc
import operator
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from llvmlite import binding
from numba.core import cgutils, codegen, compiler, datamodel, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass
from numba.core.datamodel.models import TupleModel

from coexposure.runtime import units

# The passes for what no kernel has: `with`, nested functions, unrolled tuples, sums of arrays.
_NEEDLESS = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
}

_OPERATORS = {len, range, *filter(callable, vars(operator).values())}


class _ByAddress(TupleModel):
    """Passes a named tuple by its address. numba would pass seven numbers for each array in it."""

    def get_argument_type(self) -> Any:
        return self.get_value_type().as_pointer()

    def as_argument(self, builder: Any, value: Any) -> Any:
        if not hasattr(value, "address"):
            with builder.goto_block(builder.function.entry_basic_block):
                address = builder.alloca(value.type)
            builder.store(value, address)
            return address
        return value.address

    def from_argument(self, builder: Any, address: Any) -> Any:
        address.add_attribute("noalias")  # So a loop need not read a field again after each store.
        return _load(builder, address)


def _load(builder: Any, address: Any) -> Any:
    value = builder.load(address)
    value.address = address
    return value


def _model_of(manager: Any, kind: Any) -> Any:
    ours = kind.instance_class.__module__.startswith("coexposure.")
    return (_ByAddress if ours else TupleModel)(manager, kind)


class _Lower(lowering.Lower):
    """Writes less for LLVM to remove: it copies no argument, and clears no dead variable."""

    def _find_singly_assigned_variable(self) -> None:
        super()._find_singly_assigned_variable()
        blocks = self.blocks.values()
        counts = Counter(one.target.name for block in blocks for one in block.find_insts(ir.Assign))
        for one in self.blocks[self.firstblk].find_insts(ir.Assign):
            name = one.target.name
            if counts[name] == 1 and isinstance(self.typeof(name), (types.BaseTuple, types.Array)):
                self._singly_assigned_vars.add(name)

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:
            super().delvar(name)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op == "getattr":
            name, builder = expression.value.name, self.builder
            owner = self.typeof(name)
            if isinstance(owner, types.NamedTuple) and expression.attr in owner.fields:
                place = owner.fields.index(expression.attr)
                if address := getattr(self.loadvar(name), "address", None):
                    with builder.goto_entry_block():
                        return _load(builder, cgutils.gep_inbounds(builder, address, 0, place))
        return super().lower_expr(kind, expression)


class _Whole(codegen.JITCodeLibrary):
    """The code of a kernel or a unit, with that of all the inner functions that it calls."""

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":  # It only unpacks Python's arguments, and is long.
            for function in filter(lambda one: one.blocks, module.functions):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        passes = self._codegen._module_pass_manager()
        manager, *builder = passes if isinstance(passes, tuple) else [passes]  # Before numba 0.62.
        manager.run(self._final_module, *builder)


class _Optimised(_Whole):
    """The code of an inner function, which is never run by itself, optimised apart."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Only `print` needs Python's objects, so it works in a kernel and not below one."""


class _Part(_Optimised):
    """The code of an inner function, which is left for its kernel to optimise."""

    def _optimize_final_module(self) -> None:
        pass


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    """Lowers our functions, and those of numba's own that they call, such as `rng.random`."""

    _name = "coexposure_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        function, alone = state.func_id, not state.flags.no_cpython_wrapper
        if not isinstance(state.pipeline, Inner):
            private = function.modname.startswith(("numba.", "coexposure.")) and not alone
            if not private or state.library or function.is_generator:
                return typed_passes.NativeLowering().run_pass(state)
            state.flags.no_cfunc_wrapper = True
        kind = _Whole if alone else getattr(state.pipeline, "library", _Part)
        state.library = kind(state.targetctx.codegen(), function.func_qualname)
        state.library.enable_object_caching()
        return super().run_pass(state)


@contextmanager
def _lowering_by(step: Any) -> Iterator[None]:
    """Change numba's pipeline for a while. It holds a lock, so nothing else is being compiled."""
    pipelines: Any = compiler
    before, pipelines.NativeLowering = pipelines.NativeLowering, step
    try:
        yield
    finally:
        pipelines.NativeLowering = before


@cache
def _remembering(context: Any) -> Any:
    """A typing context that works out the type of `a + b` once, and not at each of its uses."""
    known: dict[Any, Any] = {}

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        # What other functions compile to may depend on the caller's options.
        if keywords or getattr(function, "typing_key", function) not in _OPERATORS:
            return context.resolve_function_type(function, arguments, keywords)
        key = function, *arguments
        if key not in known:
            known[key] = context.resolve_function_type(function, arguments, keywords)
        return known[key]

    own = copy.copy(context)
    own.resolve_function_type = resolve
    return own


class Inner(compiler.CompilerBase):
    """The compiler of a function that is linked into its callers."""

    library: Any = _Part

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, function: Any) -> Any:
        try:
            with _lowering_by(_Lowering):
                return super().compile_extra(function)
        except (AttributeError, TypeError):  # numba's private parts have changed.
            with _lowering_by(typed_passes.NativeLowering):
                return compiler.Compiler(*self._arguments).compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = _remembering(self.state.typingctx)
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [one for one in manager.passes if one[0].name() not in _NEEDLESS]
        manager.finalize()
        return [manager]


class Vectorised(Inner):
    """The compiler of a loop whose sums must be reordered in the same way in every caller."""

    library = _Optimised


class Unit(Inner):
    """The compiler of a function that has machine code of its own."""

    library = _Whole

    def compile_extra(self, function: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # numba makes millions of objects, and keeps most.
        try:
            with units.deferred():
                result = super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()
        # numba keeps these with the cached code, and calls them before it loads that.
        result.reload_init.extend(units.calls_in(result.library._final_module))
        return result


class Kernel(Unit):
    """The compiler of a function that Python calls, and whose units must therefore be ready."""

    def compile_extra(self, function: Any) -> Any:
        result = super().compile_extra(function)
        units.link(result)
        return result


datamodel.default_manager.register(types.NamedTuple, _model_of)
