"""The one gateway to numba's compiler and its cache.

numba watches only the file of the function that it compiles, so an edited callee would leave
stale code behind. The cache folder is therefore named for the contents of every kernel file.

Kernels allocate nothing. That spares them reference counting, which is slow to run and to compile.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


def kernel(function: F) -> F:
    """Compile a function that Python calls, on first use, and keep it on disk."""
    with _cache_folder_set() as cached:
        compile_it = numba.njit(cache=cached, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
        return cast(F, compile_it(function))


def helper(function: F) -> F:
    """Compile a function that only other compiled code calls."""
    return cast(F, numba.njit(**_INTERNAL)(function))


def inline(function: F) -> F:
    """A helper that is small enough to be pasted into its callers."""
    return cast(F, numba.njit(forceinline=True, **_INTERNAL)(function))


@cache
def callback(function: Callable[[Any], None]) -> Any:
    """Compile a function of one pointer to doubles, for kernels to call by its `address`."""
    signature = numba.void(numba.types.CPointer(numba.float64))
    with _cache_folder_set() as cached:
        return numba.cfunc(signature, cache=cached, **_OPTIONS)(function)


@contextmanager
def _cache_folder_set() -> Iterator[bool]:
    """Point numba at our folder while it wraps a function, leaving other packages' caches alone."""
    folder, theirs = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or theirs)
    try:
        yield folder is not None
    finally:
        numba.config.CACHE_DIR = theirs


@cache
def cache_folder() -> Path | None:
    """The first place that can hold compiled code, or None to compile in every process."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    for base in (numba.config.CACHE_DIR, platformdirs.user_cache_dir("mcsim")):
        if base and _writable(Path(base) / digest):
            return Path(base) / digest
    private = _private_temporary_folder()
    return private / digest if private and _writable(private / digest) else None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path | None:
    """Cached code is executed, so a folder that another user could fill will not do."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"mcsim-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    return folder if found.st_uid == os.getuid() and not found.st_mode & 0o077 else None
