"""How the inner loops are compiled: cached on disk, without the GIL."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import overload

from esqlkit._fingerprint import fingerprint

# Kernels never allocate, so reference counting (_nrt) is off: its atomic operations would double a step's cost.
_FLAGS: dict[str, Any] = {"nogil": True, "_nrt": False, "error_model": "numpy"}
_copies: dict[str, type] = {}


@functools.cache
def _kernel_sources() -> str:
    """A digest of every source file that holds compiled code."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(
        b"".join(text for text in sources if b"_jit import" in text or b"@intrinsic" in text)
    ).hexdigest()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that Python calls."""
    try:
        compiled = numba.njit(cache=True, **_FLAGS)(function)
    except RuntimeError:  # a read-only install with no writable cache folder: compile in each process
        return numba.njit(**_FLAGS)(function)
    # Numba watches only the kernel's own file, and would keep stale copies of helpers inlined from others.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _kernel_sources()
    return compiled


def for_module(compiled: Any, module: str) -> Callable[..., Any]:
    """The kernel to call with a named tuple whose class is from ``module``.

    A class from outside the package stays out of the disk cache, which could not be read again without it. Numba
    knows a tuple's class by its name, so that of a user is replaced by a copy named after its code as it now stands.
    """
    if module.startswith("esqlkit."):
        return compiled
    private = _uncached(compiled)
    current: Callable[[type], type] = functools.cache(_copy)
    return lambda *given: private(*(current(type(it))(*it) if type(it).__module__ == module else it for it in given))


@functools.cache
def _uncached(compiled: Any) -> Callable[..., Any]:
    return numba.njit(**_FLAGS)(compiled.py_func)


def _copy(kind: type) -> type:
    code, bodies = fingerprint(kind), {name: body for name, body in vars(kind).items() if name.startswith("_body_of_")}
    return _copies.setdefault(code, type(f"{kind.__name__}_{code}", (kind,), bodies))


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it."""
    return numba.njit(forceinline=True, **_FLAGS)(function)


def by_type(declaration: Callable[..., Any]) -> Any:
    """Declare a compiled function whose body depends on the named tuple that is its first argument.

    Bodies are added with ``@declaration.register(TupleClass)``. The choice is made at compile time.
    A class with no body of its own gets ``declaration.default``, if that is set.
    """
    flags: Any = {"forceinline": True, **_FLAGS}
    slot = f"_body_of_{declaration.__name__}"  # kept on the class, which takes it along to other processes

    @overload(declaration, jit_options=flags, strict=False)
    def _choose(first: Any, *rest: Any) -> Callable[..., Any]:
        default = getattr(declaration, "default", None)
        return getattr(first.instance_class, slot, default) if default else getattr(first.instance_class, slot)

    def register(kind: type) -> Callable[..., Any]:
        def add(body: Callable[..., Any]) -> Callable[..., Any]:
            if kind.__module__.startswith("esqlkit.") and not body.__module__.startswith("esqlkit."):
                raise ValueError(f"{kind.__name__} is the library's own: register a named tuple of yours")
            setattr(kind, slot, staticmethod(body))
            return body

        return add

    declaration.register = register  # type: ignore[attr-defined]
    return declaration
