"""Decorators for numba kernels. They release the interpreter lock, and are compiled once per installation."""

import contextlib
import inspect
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "fastmath": {
        "reassoc",
        "contract",
        "nsz",
        "arcp",
    },  # sums may be reordered; infinities keep their meaning
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels allocate nothing, and counting references would double the time to compile
}
_inner_files: set[Path] = set()


class _CompileTimer(event.Listener):
    """Adds up the time that our kernels take to compile. Numba compiles in one thread at a time."""

    def __init__(self) -> None:
        self._finished = 0.0
        self._began = 0.0
        self._depth = 0  # a kernel compiles those that it calls
        self._lock = threading.Lock()

    @staticmethod
    def _is_ours(compiling: event.Event) -> bool:
        return str(compiling.data["dispatcher"].py_func.__module__).startswith(__name__.partition(".")[0])

    def on_start(self, compiling: event.Event) -> None:
        with self._lock:
            if self._is_ours(compiling):
                if not self._depth:
                    self._began = time.monotonic()
                self._depth += 1

    def on_end(self, compiling: event.Event) -> None:
        with self._lock:
            if self._is_ours(compiling):
                self._depth -= 1
                if not self._depth:
                    self._finished += time.monotonic() - self._began

    def seconds(self) -> float:
        with self._lock:
            return self._finished + (time.monotonic() - self._began if self._depth else 0.0)


_timer = _CompileTimer()
event.register("numba:compile", _timer)


def compile_seconds() -> float:
    """The time that this process has spent compiling kernels so far."""
    return _timer.seconds()


def _ignoring_disk_errors(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: Any) -> None:
        with contextlib.suppress(OSError):
            save(*arguments)

    return attempt


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    # numba's cache only notices changes to the kernel's own file, so the name tells of the others.
    folder = Path(inspect.getfile(function)).parent
    sources = b"".join(path.read_bytes() for path in sorted(_inner_files) if path.parent == folder)
    function.__qualname__ += f"_{zlib.crc32(sources):x}"
    try:
        compiled = numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # there is no writable folder for the cache
        return numba.njit(function, nogil=True, **_OPTIONS)
    if hasattr(compiled, "_cache"):  # numba probes that folder with an empty file, which a full disk passes
        compiled._cache.save_overload = _ignoring_disk_errors(compiled._cache.save_overload)
    return compiled


def watch_source(path: str) -> None:
    """The kernels of its folder are compiled anew when this file changes."""
    _inner_files.add(Path(path))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    watch_source(inspect.getfile(function))
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def inlined(function: Function) -> Function:
    """Inline a few lines in a kernel's innermost loop. Python can call them too."""
    watch_source(inspect.getfile(function))
    return register_jitable(forceinline=True, **_OPTIONS)(function)
