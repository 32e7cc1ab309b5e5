"""Finished pieces of long work, kept so that a stopped run can go on from them."""

import hashlib
import io
import json
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosinfer.base import VERSION
from cosinfer.base.errors import InputError
from cosinfer.base.output import refusal, write_whole

Arrays: TypeAlias = dict[str, NDArray[Any]]


def fingerprint(*values: object) -> str:
    """A hash of nested dicts, sequences, arrays and plain values."""
    digest = hashlib.sha256(VERSION.encode())

    def add(value: object) -> None:
        if isinstance(value, dict):
            add(sorted(value.items()))
        elif isinstance(value, list | tuple):
            digest.update(f"[{len(value)}".encode())
            for item in value:
                add(item)
        elif isinstance(value, np.ndarray) and value.dtype.kind != "O":
            digest.update(f"{value.shape}{value.dtype}".encode() + value.tobytes())
        else:
            digest.update(
                json.dumps(value.tolist() if isinstance(value, np.ndarray) else value, default=repr).encode()
            )

    add(values)
    return digest.hexdigest()


class Checkpoint:
    """Named sets of arrays in a folder. Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None = None, prefix: str = "") -> None:
        self.folder, self.prefix = folder, prefix

    def within(self, name: object) -> "Checkpoint":
        """The same store, for one part of the work."""
        return Checkpoint(self.folder, f"{self.prefix}{name}-")

    @property
    def has_work(self) -> bool:
        return self.folder is not None and any(self.folder.glob("*.npz"))

    def claim(self, *identity: object) -> None:
        """Tie the store to this work, and refuse if it holds pieces of other work."""
        if self.folder is None:
            return
        mark, wanted = self.folder / "identity", fingerprint(*identity)
        if self.has_work and (not mark.exists() or mark.read_text() != wanted):
            raise InputError(
                f"{self.folder} holds an unfinished run with other data or settings, so it cannot "
                "be resumed. "
                "Repeat that run's command to finish it, or add --restart to discard it."
            )
        write_whole(mark, wanted.encode())

    def get(self, name: object) -> Arrays | None:
        """The saved piece; None if there is none, or it is damaged."""
        if self.folder is None:
            return None
        try:
            with np.load(self.folder / f"{self.prefix}{name}.npz", allow_pickle=False) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, name: object, arrays: Mapping[str, NDArray[np.generic]]) -> None:
        if self.folder is not None:
            buffer = io.BytesIO()
            # NumPy's stubs fear that one of the names is `allow_pickle`.
            np.savez(buffer, **arrays)  # type: ignore[arg-type]
            write_whole(self.folder / f"{self.prefix}{name}.npz", buffer.getvalue())

    def once(self, name: object, work: Callable[[], Arrays]) -> Arrays:
        """The saved piece, or else the result of `work`, saved."""
        arrays = self.get(name)
        if arrays is None:
            self.put(name, arrays := work())
        return arrays


@contextmanager
def resumable(folder: str | Path | None, restart: bool = False) -> Iterator[Checkpoint]:
    """Hold `folder/.unfinished` for one run, and remove it when the block ends well."""
    if folder is None:
        yield Checkpoint()
        return
    from filelock import FileLock, Timeout

    folder = Path(folder)
    store, created = folder / ".unfinished", not folder.exists()
    try:
        store.mkdir(parents=True, exist_ok=True)
        lock = FileLock(store / "lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing to {folder}. Wait for it, or choose another -o.") from None
    except OSError as error:
        raise refusal(folder, error) from None
    finished = False
    try:
        with lock:
            for piece in store.glob("*.npz") if restart else ():
                piece.unlink()
            yield Checkpoint(store)
            finished = True
    finally:
        if finished or not Checkpoint(store).has_work:
            shutil.rmtree(store, ignore_errors=True)
            if created:
                with suppress(OSError):
                    folder.rmdir()
