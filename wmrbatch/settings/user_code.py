"""Import a class from the user's own module, and tell when its code has changed."""

import hashlib
import importlib
import inspect
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from wmrbatch.errors import InputError, unknown

_LOADED: dict[str, tuple[Path, bytes]] = {}  # the file and content behind each module run here


def load(target: str, folders: Sequence[Path] = ()) -> Any:
    """What 'module.Class' names. A module in one of `folders` wins over an installed one."""
    module_name, _, name = target.rpartition(".")
    if not module_name or not all(target.split(".")):
        raise InputError(f"_target_ must be 'module.Class'; got '{target}'.")
    folders = [folder.resolve() for folder in folders]
    # They stay on the path: the module may import its neighbours, now or in a worker process.
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
    importlib.invalidate_caches()
    beside = [file for folder in folders if (file := folder / f"{module_name}.py").is_file()]
    try:
        module = _run(module_name, beside[0]) if beside else importlib.import_module(module_name)
    except InputError:
        raise
    except Exception as error:
        raise _import_failure(target, error) from error
    if not hasattr(module, name):
        classes = (key for key, value in vars(module).items() if isinstance(value, type))
        raise unknown(f"class in _target_: {target},", name, classes)
    return getattr(module, name)


def hydra_folders() -> list[Path]:
    """Where a module may sit when `--config-dir` is given: there, in its `system`, or above it."""
    hydra = sys.modules.get("hydra.core.hydra_config")
    if hydra is None or not hydra.HydraConfig.initialized():
        return []
    sources = hydra.HydraConfig.get().runtime.config_sources
    given = [Path(source.path) for source in sources if source.provider == "command-line"]
    return [place for folder in given for place in (folder / "system", folder, folder.parent)]


def digest(system: object) -> str:
    """A short hash of the user's modules that define this object's class and its bases."""
    sources = []
    for cls in type(system).__mro__:
        if cls.__module__.partition(".")[0] in ("wmrbatch", *sys.stdlib_module_names):
            continue
        # A script also holds its analysis, which may change freely.
        whole = cls if cls.__module__ == "__main__" else sys.modules.get(cls.__module__, cls)
        try:
            sources.append(inspect.getsource(whole))
        except (OSError, TypeError):  # typed at a prompt
            sources.append(cls.__qualname__)
    return "sha256-" + hashlib.sha256("".join(sources).encode()).hexdigest()[:12]


def _run(name: str, file: Path) -> ModuleType:
    """The module in this file, run anew if it was edited or its name was another file's."""
    content, earlier = file.read_bytes(), sys.modules.get(name)
    if earlier is not None and _LOADED.get(name) == (file, content):
        return earlier
    if name not in _LOADED:
        if earlier is not None and Path(getattr(earlier, "__file__", "") or "").resolve() == file:
            return earlier  # the user's program imported it, and decides when to reload it
        if earlier is not None or name in sys.stdlib_module_names:
            raise InputError(
                f"_target_: '{file}' has the name of another Python module, '{name}'. Rename it."
            )
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    try:
        # Compiled here, since Python's bytecode cache misses an edit within the same second.
        exec(compile(content, str(file), "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    _LOADED[name] = file, content
    return module


def _import_failure(target: str, error: Exception) -> InputError:
    if isinstance(error, ModuleNotFoundError) and f"{target}.".startswith(f"{error.name}."):
        return InputError(
            f"_target_: cannot import '{target}': {error}. Put the module beside its YAML file and "
            "pass system=<that file>, or add its folder to PYTHONPATH."
        )
    if isinstance(error, SyntaxError):
        place, cause = f"{error.filename}, line {error.lineno}", error.msg
    else:
        frames = traceback.extract_tb(error.__traceback__)
        last = next((x for x in reversed(frames) if x.name == "<module>"), frames[-1])
        last = [x for x in frames if x.filename == last.filename][-1]
        place, cause = f"{last.filename}, line {last.lineno}", str(error)
    return InputError(
        f"_target_: cannot import '{target}': {place}: {type(error).__name__}: {cause}"
    )
