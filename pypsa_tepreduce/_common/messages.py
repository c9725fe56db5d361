"""The package's errors and log."""

import contextlib
import logging
import math
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager

log = logging.getLogger("pypsa_tepreduce")


class InputError(ValueError):
    """The network, the candidates or an option cannot be used as given. The message names the remedy.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> try:
    ...     tep.example("garner")
    ... except tep.InputError as error:
    ...     print(error)
    Unknown example 'garner'. Did you mean 'garver'?
    """


class SolveError(RuntimeError):
    """The model is infeasible, or the solver stopped without an answer.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, _ = tep.example("garver")
    >>> n.generators["p_min_pu"] = 1.0
    >>> try:
    ...     n.tep_evaluate()
    ... except tep.SolveError:
    ...     print("The plants make more than the loads take.")
    The plants make more than the loads take.
    """


class Infeasible(SolveError):
    pass


def listing(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


@contextlib.contextmanager
def collected_notices(once: bool = False) -> Iterator[list[str]]:
    """The notices that are logged meanwhile, for the report. With `once`, a notice is not repeated."""
    notices: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        is_new = record.getMessage() not in notices
        if is_new:
            notices.append(record.getMessage())
        return is_new or not once

    log.addFilter(keep)
    try:
        yield notices
    finally:
        log.removeFilter(keep)


def figure_text(value: float) -> str:
    """A cost or a bound in full, never with an exponent."""
    if not math.isfinite(value):
        return "none"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 4) + 0.0:.6g}"


class SharedContext:
    """Changes a setting of the whole process for as long as any thread is inside."""

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change = change
        self._lock = threading.Lock()
        self._inside = 0
        self._undo = contextlib.ExitStack()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._inside:
                self._undo.enter_context(self._change())
            self._inside += 1
        try:
            yield
        finally:
            with self._lock:
                self._inside -= 1
                if not self._inside:
                    self._undo.close()


no_warnings = SharedContext(lambda: warnings.catch_warnings(action="ignore"))


@contextlib.contextmanager
def no_notices() -> Iterator[None]:
    """Drop those of this thread."""
    thread = threading.get_ident()

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_of_another_thread)
    try:
        yield
    finally:
        log.removeFilter(is_of_another_thread)
