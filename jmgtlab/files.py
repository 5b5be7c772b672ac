"""Writing files so that a kill never leaves half of one, and where caches live."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from pathlib import Path

import platformdirs

from jmgtlab.errors import ResultError

type PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Return `path` made absolute, creating its folder, or say why no file can be written there."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    try:
        if target.is_dir():
            raise ResultError(f"{path} is a folder. Give a file name, such as {Path(path) / 'run.nc'}.")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise ResultError(f"Cannot write {path}: it is read-only or not a file. Choose another name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise ResultError(f"Cannot write {path}: {error.strerror}. Choose a folder that you may write to.") from None
    return target


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name that replaces `path` once the block has finished writing to it."""
    draft = path.with_name(f".draft-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def cache_folder(name: str) -> Path:
    """A folder under $JMGTLAB_CACHE, or under the user's cache. All of it is safe to delete."""
    folder = Path(os.environ.get("JMGTLAB_CACHE") or platformdirs.user_cache_dir("jmgtlab")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ResultError(
            f"Cannot create the cache {folder}: {error.strerror}. Set JMGTLAB_CACHE to a writable folder."
        ) from None
    return folder


@cache
def code_digest() -> str:
    """A hash of the source that can change a result, so that no cache outlives an edit."""
    package = Path(__file__).parent
    digest = sha256()
    for source in sorted(package.rglob("*.py")):
        if source.relative_to(package).parts[0] not in ("app", "views", "reproduce"):
            digest.update(source.read_bytes())
    return digest.hexdigest()
