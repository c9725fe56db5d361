"""Writes files so that a failure or Ctrl-C leaves the old one whole."""

from __future__ import annotations

import contextlib
import itertools
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from .messages import InputError

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """A folder for a draft.

    On Windows, `tempfile` takes a denied folder for a clash of names, and tries two billion more.
    """
    folder = parent / f".tep-{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def require_writable(path: PathLike) -> None:
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {str(target)!r}: it is a directory. Give a file name.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {str(target)!r}: it is read-only. Choose another name.")
    try:
        with _scratch_folder(target.resolve().parent) as folder:
            (folder / target.name).touch()
    except OSError as error:
        raise InputError(
            f"Cannot write {str(target)!r}: {error.strerror}. Choose an existing, writable directory."
        ) from error


def _would_overwrite(output: Path, source: Path) -> bool:
    """A folder is a network or a list of projects, whose reader takes any table in it."""
    if source.is_dir():
        return output.suffix in (".csv", ".json") and output.resolve().parent == source.resolve()
    return source.exists() and output.exists() and output.samefile(source)


def refuse_overwriting(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    for output, source in itertools.product(map(Path, outputs), map(Path, inputs)):
        if _would_overwrite(output, source):
            raise InputError(
                f"{str(output)!r} would overwrite the input {str(source)!r}. Choose another name or folder."
            )


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it into place on success."""
    require_writable(path)
    target = Path(path).resolve()
    with _scratch_folder(target.parent) as scratch:
        draft = Path(scratch, Path(path).name)
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextlib.contextmanager
def replacing_netcdf(path: PathLike) -> Iterator[Path]:
    """Replace a file as in `replacing`, for the netCDF library, to which a full disk is a `RuntimeError`."""
    with replacing(path) as draft:
        try:
            yield draft
        except RuntimeError as error:
            if "NetCDF" not in str(error):
                raise
            raise OSError(f"Cannot write {str(path)!r} ({error}). See whether the disk is full.") from error


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
