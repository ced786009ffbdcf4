"""Compile each kernel's machine code once, so that the first run is short.

Numba gives every function its own machine code and two wrappers for Python, and then optimises
and translates it again in each of its callers, and in theirs. Here a kernel that is called from
another stays as unoptimised LLVM code, until a kernel that Python calls takes it in.

This leans on numba's internals, so `jit` uses it only with releases that it is known to fit.
"""

from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler, registry, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate
from numba.extending import models, register_model


class _Part(codegen.JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Record(types.NamedTuple):
    """A named tuple that is passed in one piece. Numba would spell out its hundred fields."""

    @property
    def key(self) -> Any:
        return _Record, super().key


@register_model(_Record)
class _RecordModel(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def _in_one_piece(kind: Any) -> Any:
    return _Record(kind.types, kind.instance_class) if type(kind) is types.NamedTuple else kind


class Kernel(registry.CPUDispatcher):
    @property
    def _numba_type_(self) -> Any:
        """What compiled callers see in place of the dispatcher."""
        if "_as_part" not in vars(self):
            self._as_part = types.Function(_template(self))
        return self._as_part

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        with global_compiler_lock:  # which stops `work_clock` while numba looks for its plug-ins
            return super()._compile_for_args(*arguments, **keywords)  # type: ignore[misc]


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return Kernel(function, targetoptions=options)


def _template(kernel: Kernel) -> Any:
    parts: dict[Any, Any] = {}

    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        context: Any = kernel.targetctx
        kernel.targetdescr.options.parse_as_flags(flags, kernel.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        with global_compiler_lock:
            library = _Part(context.codegen(), kernel.py_func.__name__)
            return compiler.compile_extra(
                kernel.typingctx, context, kernel.py_func, arguments, None, flags, {}, library
            )

    class Template(AbstractTemplate):
        key = staticmethod(kernel.py_func)

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            kinds = tuple(map(_in_one_piece, arguments))
            if kinds not in parts:
                parts[kinds] = compiled(kinds)
            return parts[kinds].signature.replace(args=arguments)

    @lower_builtin(kernel.py_func, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = parts[tuple(map(_in_one_piece, signature.args))]
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, part.signature, values)

    return Template
