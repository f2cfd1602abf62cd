"""The ways to compile a function. Neither uses fastmath, so no sum depends on a stack."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core import event

from sweep.compiled.notice import Notice

F = TypeVar("F", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent.parent
_USES_NUMBA = re.compile(rb"sweep\.compiled(?!\.notice)|import numba")
_STEP = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
unliteral: Any = numba.types.unliteral


def kernel_sources() -> list[Path]:
    """The files that define kernels. A constant that a kernel reads must stand in one of them."""
    return [p for p in sorted(_PACKAGE.rglob("*.py")) if _USES_NUMBA.search(p.read_bytes())]


@cache
def _cache_folder() -> str | None:
    """The first writable place, in a folder named after the kernels' sources and the processor.

    Numba misses a change to a callee in another file, and unlike machines that share one cache
    can corrupt it. The name rules out both.
    """
    digest = hashlib.sha256(llvmlite.binding.get_host_cpu_name().encode())
    for path in kernel_sources():
        digest.update(path.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), _PACKAGE / "__pycache__", user_cache):
        if root:
            folder = Path(root, "battery-sweep", digest.hexdigest()[:16])
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError:
                continue
            if os.access(folder, os.W_OK):
                return str(folder)
    return None


event.register("numba:compile", Notice())  # type: ignore[no-untyped-call]


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code for later processes where possible."""
    folder = _cache_folder()
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        return _compiled(function, cache=bool(folder), nogil=True)
    finally:
        config.CACHE_DIR = previous


def inlined(function: F) -> F:
    """A step of a kernel. It may not allocate, which spares it all reference counting."""
    return _compiled(function, forceinline=True, **_STEP)


def subroutine(function: F) -> F:
    """Like `inlined`, for a long step with several callers, which need not each compile it."""
    return _compiled(function, **_STEP)


def _compiled(function: F, **options: bool) -> F:
    """Numba would compile a callee anew for each constant that it is called with.

    This one is not.
    """
    jit: Any = numba.njit
    dispatcher = jit(error_model="numpy", **options)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return cast(F, dispatcher)
