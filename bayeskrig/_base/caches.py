"""Temporary folders for the libraries that fail without a writable home, as in many containers."""

import atexit
import os
import shutil
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path


def replace_unwritable_folders() -> None:
    """Call this before PyTensor or ArviZ is imported. It does nothing if the home is writable."""
    if sys.platform == "win32":
        return
    # With no temporary folder either, whatever does not need these libraries can still be done.
    with suppress(OSError):
        _redirect_pytensor()
        _redirect_arviz()


def _redirect_pytensor() -> None:
    if not _is_writable("~/.pytensor") and not _is_pytensor_folder_chosen():
        flags = [f"base_compiledir={_temporary_folder()}", os.environ.get("PYTENSOR_FLAGS")]
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))


def _redirect_arviz() -> None:
    """Python 3.11 has ArviZ 0.x, which notes on import the day that it last announced 1.0."""
    former = os.environ.get("XDG_CACHE_HOME")
    if sys.version_info >= (3, 12) or _is_writable(f"{former or '~/.cache'}/arviz"):
        return
    # The variable is put back, since other libraries may read from caches that they cannot write.
    os.environ["XDG_CACHE_HOME"] = _temporary_folder()
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            import arviz  # noqa: F401
    finally:
        if former is None:
            del os.environ["XDG_CACHE_HOME"]
        else:
            os.environ["XDG_CACHE_HOME"] = former


def _is_writable(name: str) -> bool:
    """Whether this folder can be written to, or else made."""
    try:
        folder = Path(name).expanduser().absolute()
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
    except (OSError, RuntimeError):
        return False
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _is_pytensor_folder_chosen() -> bool:
    settings = [os.environ.get("PYTENSOR_FLAGS", "")]
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError, RuntimeError):
            settings.append(Path(name).expanduser().read_text(errors="replace"))
    return any("compiledir" in text for text in settings)


@cache
def _temporary_folder() -> str:
    folder = tempfile.mkdtemp(prefix="bayeskrig-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
