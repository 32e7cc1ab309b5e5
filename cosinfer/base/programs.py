"""Compiled programs: made once for each structure and shape, and always run in float64.

With `keep_on_disk`, a program is also stored as traced (`jax.export`), because JAX's own cache
saves the compilation but not the tracing before it. A cache that fails costs only time.
"""

import hashlib
import importlib.metadata
import re
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cosinfer.base.output import write_whole
from cosinfer.base.resources import PACKAGE, shipped

# A user's function may call back into Python, which no stored program can.
_USER_CODE = re.compile(r"user_code='\w")
_programs: dict[Any, Any] = {}
_lock = threading.RLock()
_folder: Path | None = None


def keep_on_disk(folder: Path) -> None:
    """Keep programs under `folder`. This changes JAX's global settings: for a process of our own."""
    global _folder
    with suppress(OSError):
        (folder / "traced").mkdir(parents=True, exist_ok=True)
        _folder = folder / "traced"
        jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        warnings.filterwarnings("ignore", message="Error (reading|writing) persistent compilation cache")


def source_digest(*folders: Path) -> str:
    """Changes when any module or TOML file under these folders is edited, added or moved."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted([*folder.rglob("*.py"), *folder.rglob("*.toml")]):
            content = path.read_bytes()
            digest.update(f"{path.relative_to(folder).as_posix()} {len(content)}".encode() + content)
    return digest.hexdigest()


@cache
def _code() -> str:
    """Changes with anything that a program could have been traced from."""
    libraries = jax.__version__, importlib.metadata.version("numpyro"), jax.default_backend()
    return f"{libraries} {source_digest(PACKAGE, shipped('models'))}"


def _through_disk(jitted: Any, shapes: list[Any], path: Path) -> Any:
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return jax.jit(jax.export.deserialize(bytearray(stored[32:])).call)
    # LAPACK's kernels are loaded while a program is traced, so one that calls them is traced anew.
    if "lapack" in jitted.lower(*shapes).as_text():
        return jitted
    content = bytes(jax.export.export(jitted)(*shapes).serialize())
    with suppress(OSError):
        write_whole(path, hashlib.sha256(content).digest() + content)
    return jax.jit(jax.export.deserialize(bytearray(content)).call)


def as_arrays(tree: Any) -> Any:
    """Python numbers as NumPy arrays, whose types JAX does not second-guess."""
    return jax.tree.map(lambda leaf: leaf if hasattr(leaf, "shape") else np.asarray(leaf), tree)


def on_device(tree: Any) -> Any:
    with jax.enable_x64(True):
        return jax.device_put(as_arrays(tree))


def compiled(function: Callable[..., Any], static: Any, *example: Any) -> Callable[..., Any]:
    """`function(static, *arguments)` for arguments shaped like `example`, returning NumPy arrays.

    `static` must be hashable, with a `repr` that says all about it.
    """
    leaves, tree = jax.tree.flatten(as_arrays(example))
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    key = function.__module__, function.__name__, static, tree, tuple(shapes)
    with _lock, jax.enable_x64(True):
        if key not in _programs:
            jitted = jax.jit(lambda *flat: function(static, *jax.tree.unflatten(tree, flat)))
            if _folder is not None and not _USER_CODE.search(repr(static)):
                name = hashlib.sha256(f"{_code()}{key}".encode()).hexdigest()
                jitted = _through_disk(jitted, shapes, _folder / name)
            _programs[key] = jitted
        program = _programs[key]

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, program(*jax.tree.leaves(as_arrays(arguments))))

    return call


def run(function: Callable[..., Any], static: Any, *arguments: Any) -> Any:
    return compiled(function, static, *arguments)(*arguments)


def padded_size(n: int) -> int:
    """One of a few sizes, so that a new table finds an old program: at most a quarter more if large."""
    power = 1 << max(n - 1, 63).bit_length()
    return power if power <= 512 else -(-n // (power // 8)) * (power // 8)


def pad(array: Any, size: int, fill: Any = None) -> Any:
    """Lengthen the first axis with `fill`, or by repeating the last entry. Scalars stay scalars."""
    array = np.asarray(array)
    if array.ndim == 0 or len(array) == size:
        return array
    extra = np.repeat(
        array[-1:] if fill is None else np.full_like(array[-1:], fill), size - len(array), axis=0
    )
    return np.concatenate([array, extra])
