"""Read YAML as plain data, and write it. Nothing in a file can run code or read the environment.

PyYAML parses; the values are made here, because its own rules are those of YAML 1.1, where `1e-3`
is text, `010` is eight and a repeated key silently replaces the first.
"""

import itertools
import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from wmrbatch.errors import InputError
from wmrbatch.text_file import read_text

MAX_BYTES = 1_000_000
MAX_DEPTH = 32
MAX_VALUES = 200_000  # after aliases are expanded

_INTEGER = re.compile(r"[-+]?\d+", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORDS = {
    **dict.fromkeys(("", "~", "null")),
    **{"true": True, "false": False, ".inf": float("inf"), "-.inf": -float("inf")},
}
_DATA_TAGS = {
    f"tag:yaml.org,2002:{name}"
    for name in ("str", "int", "float", "bool", "null", "map", "seq", "timestamp", "merge", "value")
}


class Document(NamedTuple):
    """A file's settings, and the line of each by its dotted key."""

    settings: dict[str, Any]
    lines: dict[str, int]
    text: str


def read_yaml(path: Path, key: str) -> Document:
    """The mapping in a YAML file. `key` is the setting that named the file."""
    # Text pasted from a page or a word processor has no-break spaces and real minus signs.
    text = read_text(path, key, MAX_BYTES).replace("\xa0", " ").replace("\u2212", "-")
    text = re.sub(r"(?m)(?<=\S)[ \t]*\t[ \t]*(?=#|$)|^[ \t]+(?=#|$)", " ", text)  # harmless tabs
    text = re.sub("[\x7f-\x9f]", "\ufffd", text)  # left in comments by a wrong code page
    try:
        _refuse_deep_nesting(text, path)
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, text, path)) from error
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())}") from error

    reader = _Reader(path)
    settings = None if root is None else reader.value(root, "", 0)
    if settings is None or settings == {}:
        raise InputError(f"{path}: the file is empty; expected lines such as 'sim_time: 5.0'.")
    if not isinstance(settings, dict):
        raise InputError(f"{path}: expected 'key: value' lines, such as 'sim_time: 5.0'.")
    return Document(settings, reader.lines, text)


def scalar(text: str) -> Any:
    """What unquoted text stands for: a number, true, false, null or itself."""
    if _INTEGER.fullmatch(text) and len(text) < 100:
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)


def to_yaml(settings: Any) -> str:
    """Plain data as YAML, in its own order, with lists of numbers on one line."""
    return yaml.dump(settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_list(self, data: Any) -> Any:
        flat = not any(isinstance(item, list | tuple | dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=flat)

    def represent_str(self, data: str) -> Any:
        style = None if isinstance(scalar(data), str) else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", data, style=style)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(tuple, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[str, int] = {}
        self.count = 0

    def refuse(self, node: yaml.Node, key: str, cause: str) -> InputError:
        named = f"{key}: " if key else ""
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {named}{cause}")

    def value(self, node: yaml.Node, key: str, depth: int) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or depth > MAX_DEPTH:
            limit = f"{MAX_DEPTH} levels" if depth > MAX_DEPTH else f"{MAX_VALUES:,} values"
            raise self.refuse(node, "", f"with its aliases expanded, the file exceeds {limit}.")
        if node.tag not in _DATA_TAGS:
            raise self.refuse(node, key, f"the tag '{node.tag}' is not allowed; this file is data.")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key, depth)
        if isinstance(node, yaml.SequenceNode):
            self.refuse_decimal_commas(node, key)
            return [self.value(x, f"{key}.{i}", depth + 1) for i, x in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        return node.value if node.style else scalar(node.value)

    def mapping(self, node: yaml.MappingNode, parent: str, depth: int) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, child in node.value:
            if not isinstance(name_node, yaml.ScalarNode):
                raise self.refuse(name_node, parent, "a key must be a name.")
            name = name_node.value.strip()
            key = f"{parent}.{name}".lstrip(".")
            if name in own:
                first = self.lines[key]
                raise self.refuse(name_node, key, f"duplicate key, first set on line {first}.")
            if node.flow_style and name[:1].isdigit() and child.value == "":
                before = f"{parent}.{list(own)[-1]}" if own else parent
                raise self.refuse(name_node, before, "a decimal comma; write a decimal point.")
            value = self.value(child, parent if name == "<<" else key, depth + 1)
            if name != "<<":
                own[name], self.lines[key] = value, name_node.start_mark.line + 1
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self.refuse(child, parent, "'<<' can only merge mappings.")
                inherited = base | inherited
        return inherited | own

    def refuse_decimal_commas(self, node: yaml.SequenceNode, key: str) -> None:
        """In `[0,5, 2]`, commas with and without a space leave open what the numbers are."""
        if not (node.flow_style and all(isinstance(x, yaml.ScalarNode) for x in node.value)):
            return
        pairs = list(itertools.pairwise(node.value))
        tight = [(a, b) for a, b in pairs if b.start_mark.index - a.end_mark.index == 1]
        split = any(_INTEGER.fullmatch(a.value) and b.value.isdigit() for a, b in tight)
        if split and len(tight) < len(pairs):
            cause = "this looks like a decimal comma. Write 0.5, and a space after each comma."
            raise self.refuse(node, key, cause)


def _refuse_deep_nesting(text: str, path: Path) -> None:
    """PyYAML builds its tree by recursion, so the depth is checked on its flat events first."""
    depth = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH and event.start_mark:
            line = event.start_mark.line + 1
            raise InputError(f"{path}, line {line}: nested deeper than {MAX_DEPTH} levels.")


def _explain(error: yaml.MarkedYAMLError, text: str, path: Path) -> str:
    mark = error.problem_mark or error.context_mark
    assert mark is not None
    if text[mark.index : mark.index + 1] == "\t":
        return f"{path}, line {mark.line + 1}: a tab; YAML takes only spaces here."
    context = error.context or ""
    if error.context_mark and error.context_mark.line != mark.line:
        context += f" from line {error.context_mark.line + 1}"
    cause = ", ".join(filter(None, (context, error.problem)))
    return f"{path}, line {mark.line + 1}: not valid YAML: {cause}."
