"""The key under which a compiled loop is kept in PyTensor's disk cache.

The cache trusts the key, so the key must change whenever the machine code would.
"""

import dis
import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

_LIBRARIES = ("builtins", "math", "numba", "numpy", "scipy")  # numba has its own code for these


def code_hash(function: Any) -> str:
    """A hash of a function's bytecode, and of every function and constant that it reaches.

    Helpers count wherever they live. Docstrings, comments, annotations, the names of local
    variables and the rest of the file do not. The name of each function's module does count,
    because numba imports that module when it loads the machine code.
    """
    return hashlib.sha256(repr(_describe(function, [])).encode()).hexdigest()


def _describe(value: Any, callers: list[Any]) -> Any:
    """Nested lists and strings that are the same in every process."""
    if isinstance(value, Dispatcher):
        return [_describe(x, callers) for x in (value.targetoptions, value.locals, value.py_func)]
    if isinstance(value, FunctionType) and not _is_library(value.__module__):
        if value in callers:
            return ["recursion", callers.index(value)]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [*_instructions(value.__code__, value.__globals__), value.__defaults__, cells]
        return [value.__module__, value.__qualname__, _describe(parts, [*callers, value])]
    if isinstance(value, np.ndarray):
        return [str(value.dtype), value.shape, value.tobytes()]
    if isinstance(value, dict):
        return _describe(sorted(value.items()), callers)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, list | tuple):
        return [getattr(value, "_fields", None), *(_describe(x, callers) for x in value)]
    if isinstance(value, ModuleType):
        return value.__name__
    if hasattr(value, "__qualname__"):  # a library's function, or a class such as a named tuple
        record = [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
        return [getattr(value, "__module__", None), value.__qualname__, _describe(record, callers)]
    return repr(value)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _instructions(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Each operation and its operand, with global names replaced by what they stand for."""
    yield code.co_argcount
    operand: Any = None
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            operand = namespace.get(step.argval, step.argval)
        elif step.opname == "LOAD_ATTR" and isinstance(operand, ModuleType):
            operand = getattr(operand, step.argval)
        elif isinstance(step.argval, CodeType):
            operand = list(_instructions(step.argval, namespace))
        elif step.opcode in dis.haslocal or step.opcode in dis.hasfree:
            operand = step.arg
        else:
            operand = step.argval
        if isinstance(operand, Dispatcher):  # a call may name these
            source = operand.py_func.__code__
            yield source.co_varnames[: source.co_argcount]
        yield step.opname, operand
