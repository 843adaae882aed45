"""A traced kernel in portable form, and the caches that save tracing and compiling it again.

JAX's persistent cache holds machine code, but is looked up only after tracing, which costs more
than a typical run. The traced program is kept beside it, and other machines get the same bytes.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax import export

_ENGINE_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_LOCKS: dict[Any, threading.Lock] = {}


def once(function: Callable[..., Any]) -> Callable[..., Any]:
    """Cache a slow function. Threads that ask for the same result wait for the first."""
    cached = functools.lru_cache(maxsize=256)(function)

    @functools.wraps(function)
    def locked(*arguments: Any) -> Any:
        with _LOCKS.setdefault((function, hash(arguments)), threading.Lock()):
            return cached(*arguments)

    return locked


@dataclass(frozen=True)
class Program:
    """A function from flat arrays to flat arrays, with the options to compile it with."""

    code: bytes | Callable[..., Any]  # a function where the step is not portable
    options: tuple[tuple[str, Any], ...]
    precision: int

    def run(self, arguments: Sequence[np.ndarray], device: Any) -> list[np.ndarray]:
        """Run it on a device, and wait for the results."""
        with jax.enable_x64(self.precision == 64):
            forms = tuple((x.shape, x.dtype) for x in arguments)
            return [np.asarray(x) for x in _executable(self, forms, device)(*arguments)]


@once
def _executable(program: Program, forms: tuple[Any, ...], device: Any) -> Any:
    _cache_folder()
    code = program.code
    function = export.deserialize(bytearray(code)).call if isinstance(code, bytes) else code
    place = jax.sharding.SingleDeviceSharding(device)
    inputs = [jax.ShapeDtypeStruct(*form, sharding=place) for form in forms]
    return jax.jit(function).lower(*inputs).compile(dict(program.options))


def remembered(description: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, from the cache if it has been made for this description before."""
    folder = _cache_folder()
    if folder is None:
        return make()
    key = f"{jax.__version__} {jaxlib.__version__} {description}".encode() + _ENGINE_SOURCE
    path = folder / f"program-{hashlib.sha256(key).hexdigest()}"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    data = make()
    with contextlib.suppress(OSError):  # a cache that cannot be written is only slower
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as scratch:
            scratch.write(hashlib.sha256(data).digest() + data)
        os.replace(scratch.name, path)
    return data


@functools.cache
def _cache_folder() -> Path | None:
    """Turn on JAX's persistent cache, unless the host program has set it up or turned it off."""
    config: Any = jax.config
    if not config.jax_enable_compilation_cache:
        return None
    chosen = config.jax_compilation_cache_dir
    try:
        if chosen is None:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wmrbatch"
        elif "://" in chosen or not chosen:
            return None
        else:
            folder = Path(chosen)
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # no writable home: compile every time
        return None
    if chosen is None:
        config.update("jax_compilation_cache_dir", str(folder))
        config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    return folder
