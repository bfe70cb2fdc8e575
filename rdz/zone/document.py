"""YAML files that remember their lines, so that all of a file's errors can be reported at once."""

import difflib
import re
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import yaml
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from rdz.errors import InputError
from rdz.files import PLAIN_MINUS, read_text

MAX_BYTES = 8 * 2**20
MAX_VALUES = 500_000
"""Counted with aliases expanded, which is how a short file becomes a huge one."""
MAX_DEPTH = 32

Keys = tuple[str | int, ...]


class Section(BaseModel):
    """A part of a settings file. An unknown key is an error, since a misspelt limit must not go unnoticed."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


SectionT = TypeVar("SectionT", bound=BaseModel)


def read_settings_text(path: Path) -> str:
    return read_text(path, MAX_BYTES, legacy_encoding="cp1252").replace("\N{NO-BREAK SPACE}", " ")


class Document:
    """A YAML mapping in which every scalar is text or None.

    The schema decides what a scalar means. YAML's own guesses make `915e6` text, `no` false and `010` eight.
    """

    def __init__(self, path: Path, writer: str | None = "rdz init", text: str | None = None) -> None:
        """`text` is read in place of the file's."""
        self.path = path
        self._lines: dict[Keys, int] = {(): 1}
        self._problems: list[tuple[int, str]] = []
        self._values = 0
        root = self._compose(read_settings_text(path) if text is None else text)
        if not isinstance(root, yaml.MappingNode):
            cure = f" `{writer}` writes such a file." if writer else ""
            raise InputError(f"{path}:1: expected lines of `key: value`.{cure}")
        self.content: dict[str, Any] = self._convert(root, ())

    def line(self, keys: Keys) -> int:
        """Where a value stands or, if it is missing, the part that should hold it."""
        return next(self._lines[keys[:n]] for n in range(len(keys), -1, -1) if keys[:n] in self._lines)

    def problem(self, keys: Keys, message: str) -> None:
        self._problems.append((self.line(keys), f"{'.'.join(map(str, keys))}: {message}" if keys else message))

    def parse(self, schema: type[SectionT], value: object, keys: Keys) -> SectionT | None:
        """Validate one part. If it is bad, note why and return None, so that the other parts are still checked."""
        try:
            return schema.model_validate({} if value is None else value)
        except ValidationError as error:
            for details in error.errors():
                self.problem((*keys, *details["loc"]), _explain(details, schema))
            return None

    def entries(self, key: str) -> dict[str, Any]:
        """A top-level mapping from ids to their settings, which may be absent."""
        value = self.content.get(key)
        if value is not None and not isinstance(value, dict):
            self.problem((key,), "expected a mapping from each id to its settings, such as `a: {...}`.")
        return value if isinstance(value, dict) else {}

    def raise_problems(self, within: Keys = ()) -> None:
        """Raise for all problems, or for those of one part."""
        part = tuple(".".join(map(str, within)) + end for end in ".:") if within else ""
        if problems := [problem for problem in self._problems if problem[1].startswith(part)]:
            ordered = sorted(dict.fromkeys(problems), key=lambda problem: problem[0])
            raise InputError("\n".join(f"{self.path}:{line}: {_printable(message)}" for line, message in ordered))

    def _compose(self, text: str) -> yaml.Node | None:
        try:
            return yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            if "'\\t'" in str(error.problem):
                raise InputError(f"{self.path}:{line}: holds a tab, which YAML does not take. Use spaces.") from error
            raise InputError(
                f"{self.path}:{line}: not valid YAML: {error.problem}. Check brackets, quotes and indentation."
            ) from error
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(f"{self.path}: not YAML text, or nested too deeply. Check the file's name.") from error

    def _convert(self, node: yaml.Node, keys: Keys, depth: int = 0) -> Any:
        self._values += 1
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(
                f"{self.path}:{node.start_mark.line + 1}: more than {MAX_VALUES:,} values or {MAX_DEPTH} levels. "
                "Look for aliases that repeat each other."
            )
        if isinstance(node, yaml.MappingNode):
            return self._convert_mapping(node, keys, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            self._lines.update({(*keys, i): item.start_mark.line + 1 for i, item in enumerate(node.value)})
            return [self._convert(item, (*keys, i), depth + 1) for i, item in enumerate(node.value)]
        if "\0" in node.value:
            self.problem(keys, "holds a zero byte. Remove it.")
            return ""
        if re.fullmatch(r".[\d.]+", node.value):
            return node.value.translate(PLAIN_MINUS)
        return None if node.tag.endswith(":null") else node.value

    def _convert_mapping(self, node: yaml.MappingNode, keys: Keys, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                self._problems.append((line, "a key must be plain text."))
            elif key.tag.endswith(":merge"):
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if isinstance(source, yaml.MappingNode):
                        merged = self._convert(source, keys, depth) | merged
                    else:
                        self._problems.append((line, "`<<` must refer to a mapping."))
            elif key.value in own:
                here = (*keys, key.value)
                name = ".".join(map(str, here))
                self._problems.append((line, f"{name}: already given on line {self._lines[here]}. Keep only one."))
            else:
                self._lines[(*keys, key.value)] = line
                own[key.value] = self._convert(value, (*keys, key.value), depth)
        return merged | own


def _printable(text: str) -> str:
    """A key may hold a line break, or a code that a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _explain(details: ErrorDetails, schema: type[BaseModel]) -> str:
    match details["type"]:
        case "missing":
            return "is missing. Add it."
        case "extra_forbidden":
            known = _keys_at(schema, details["loc"][:-1])
            close = difflib.get_close_matches(str(details["loc"][-1]), known, n=1)
            return f"unknown key. Did you mean `{close[0]}`?" if close else f"unknown key. Use: {', '.join(known)}."
        case "value_error":
            return str(details["ctx"]["error"])
        case "model_type" | "dict_type":
            return f"expected `{{key: value, ...}}`, not {details['input']!r:.60}."
        case "float_parsing" | "float_type":
            return f"expected a number, not {details['input']!r:.60}. Leave out units, and use a decimal point."
    return f"{details['msg'].removeprefix('Input ')}, not {details['input']!r:.60}."


def _keys_at(schema: type[BaseModel], keys: Keys) -> list[str]:
    names = (key for key in keys if isinstance(key, str))
    for name in names:
        candidates: list[Any] = [schema.model_fields[name].annotation]
        while not (isinstance(candidates[0], type) and issubclass(candidates[0], BaseModel)):
            if get_origin(candidates[0]) is dict:
                next(names)  # An id of the user's choosing, which is no field.
            candidates = [*candidates[1:], *get_args(candidates[0])]
        schema = candidates[0]
    return [field.alias or name for name, field in schema.model_fields.items()]


def known_version(readable: int) -> AfterValidator:
    """For a file's `version`."""

    def check(version: int) -> int:
        if version != readable:
            raise ValueError(f"this release reads version {readable}, not {version}. Upgrade rdz.")
        return version

    return AfterValidator(check)
