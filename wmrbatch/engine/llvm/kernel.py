"""Compile a program for this processor, keep the machine code, and call it."""

import contextlib
import ctypes
import functools
import hashlib
import math
import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import llvmlite.binding as llvm
import numpy as np

from wmrbatch.engine.call import Call, Outcome, recorded_rows
from wmrbatch.engine.llvm.driver import COUNTS, POINTERS, module_of
from wmrbatch.engine.llvm.lowering import Program

_VECTORS_AT_ONCE = 2  # one vector's operations wait for each other, so another fills the gaps
_CHUNK = 16  # rows of noise, which then stay in the first-level cache
_TABLE_BYTES = 2**24  # the most noise that is kept for a whole run
_SIGNATURE = ctypes.CFUNCTYPE(
    None, *[ctypes.c_void_p] * len(POINTERS), *[ctypes.c_uint32] * len(COUNTS)
)
_LOCK = threading.Lock()


class Host(NamedTuple):
    """The processor that this process runs on."""

    triple: str
    cpu: str
    features: str

    @property
    def vector_bits(self) -> int:
        """The size of its registers."""
        has = self.features.split(",")
        return 512 if "+avx512f" in has else 256 if "+avx2" in has else 128


@functools.cache
def host() -> Host:
    """Find out, and make LLVM ready for it."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with contextlib.suppress(RuntimeError):  # not every system tells; the processor's name does
        features = llvm.get_host_cpu_features().flatten()
    return Host(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


class LlvmKernel:
    """A program, which each machine compiles for itself."""

    name = "llvm"

    def __init__(self, program: Program) -> None:
        self.program = program
        self._ready: tuple[Callable[..., None], int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LlvmKernel, (self.program,)

    def width(self, lanes: int = 0, recorded: int = 0) -> int:
        return _VECTORS_AT_ONCE * host().vector_bits // int(self.program.real[-2:])

    def compiled(self) -> tuple[Callable[..., None], int]:
        """The function, and the bytes of scratch memory that it needs."""
        with _LOCK:
            if self._ready is None:
                text, scratch = module_of(self.program, self.width(), "x86" in host().triple)
                self._ready = _function(text), scratch
        return self._ready

    def run(self, call: Call, device: Any = None) -> Outcome:
        program, width, (function, scratch) = self.program, self.width(), self.compiled()
        count, rows = len(call.rollouts), len(call.reference)
        lanes, rollouts = call.lanes, call.rollouts
        if spare := -count % width:  # laid out for another processor
            lanes, rollouts = (
                np.pad(lanes, ((0, 0), (0, spare)), "edge"),
                np.pad(rollouts, (0, spare), "edge"),
            )
        row_bytes = 4 * width * len(program.channels)
        repeats = count > width and np.array_equal(rollouts[:width], rollouts[width : 2 * width])
        chunk = rows if repeats and rows * row_bytes <= _TABLE_BYTES else _CHUNK

        slots = _aligned((len(call.slots), width), program.real)
        slots[:] = call.slots[:, None]
        metrics = _aligned((len(program.metrics), len(rollouts)), program.real)
        pitch = (len(rollouts) == width and call.used) or len(rollouts)
        shape = call.record and len(recorded_rows(rows, call.record)), len(program.signals), pitch
        signals = _aligned(shape, program.real, spare=width)
        noise, spare_room = (_aligned((size,), "uint8") for size in (chunk * row_bytes, scratch))
        given = map(np.ascontiguousarray, (call.varied, lanes, rollouts, call.reference, call.path))
        arrays = [slots, *given, noise, spare_room, metrics, signals]
        pointers = [x.ctypes.data if x.size else None for x in arrays]
        function(
            *pointers, len(call.varied), len(rollouts), rows, chunk, call.seed, call.record, pitch
        )
        recorded = signals.swapaxes(0, 1)[..., :count] if call.record else None
        return Outcome(metrics[:, :count], recorded)


def _aligned(shape: tuple[int, ...], dtype: str, spare: int = 0) -> np.ndarray:
    """An empty array that begins on a cache line, with room for `spare` more numbers after it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 8 * spare + 64, np.uint8)
    first = -raw.ctypes.data % 64
    return raw[first : first + size].view(dtype).reshape(shape)


@functools.lru_cache(maxsize=256)
def _function(text: str) -> Callable[..., None]:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(_remembered(text)))
    engine.finalize_object()
    function: Any = _SIGNATURE(engine.get_function_address("run"))
    function.engine = engine  # which owns the machine code
    return function


def _machine() -> Any:
    target = llvm.Target.from_triple(host().triple)
    return target.create_target_machine(host().cpu, host().features, opt=2, jit=True)


def _machine_code(text: str) -> bytes:
    machine, module = _machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2))
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)


def _remembered(text: str) -> bytes:
    """The machine code, from the cache if that has it whole. Its key is the program itself."""
    folder = _cache_folder()
    if folder is None:
        return _machine_code(text)
    key = hashlib.sha256(f"{llvm.llvm_version_info} {host()} {text}".encode())
    path = folder / f"kernel-{key.hexdigest()}"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    code = _machine_code(text)
    with contextlib.suppress(OSError):  # a cache that cannot be written is only slower
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            Path(scratch, path.name).write_bytes(hashlib.sha256(code).digest() + code)
            Path(scratch, path.name).replace(path)
    return code


def _cache_folder() -> Path | None:
    """Where the host program has put JAX's cache, or ours; none if it has turned that off."""
    config: Any = jax.config
    chosen = config.jax_compilation_cache_dir
    if not config.jax_enable_compilation_cache or chosen == "" or "://" in (chosen or ""):
        return None
    try:
        return Path(
            chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "wmrbatch")
        )
    except RuntimeError:  # no home
        return None
