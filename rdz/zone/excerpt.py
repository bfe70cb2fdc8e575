"""Single values from a zone file that may be broken elsewhere. A typo must not hinder a stop."""

import difflib
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdz.errors import InputError
from rdz.mqtt.broker_address import BrokerAddress
from rdz.zone.document import Document, read_settings_text
from rdz.zone.schema import check_id

_KEY = re.compile(r"""(\s*)["']?([^\s#"':{}\[\]]+)["']?\s*(?::(?:\s+|$)|$)""")
"""A key, or a lone word, which may be a key that lost its colon."""


@dataclass(frozen=True)
class ZoneAddress:
    """All that a client needs to talk to a zone."""

    name: str
    broker: BrokerAddress


class Excerpt:
    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_settings_text(path)
        self.whole: Document | None = None
        with suppress(InputError):
            self.whole = Document(path, text=self._text)

    def value(self, *keys: str) -> Any:
        """The value as typed, or None if it is absent. Raises `InputError` only for a fault in its own lines."""
        return _value_in(self.whole or self._lines_of(keys), keys)

    def address(self) -> ZoneAddress:
        name, broker = self._needed_text("name"), self._needed_text("broker")
        try:
            return ZoneAddress(check_id(name), BrokerAddress.parse(broker))
        except ValueError as error:
            raise InputError(f"{self.path}: {error}") from error

    def transmitter_ids(self) -> list[str]:
        """Empty if they cannot be read."""
        with suppress(InputError):
            if isinstance(entries := self.value("transmitters"), dict):
                return list(entries)
        return []

    def _lines_of(self, keys: tuple[str, ...]) -> Document:
        return Document(self.path, text=_only(self._text, keys) or "{}")

    def _needed_text(self, key: str) -> str:
        text = self.value(key)
        # To YAML, a stray line that is indented under a text is more of that text.
        if isinstance(text, str) and " " in text:
            text = _value_in(self._lines_of((key,)), (key,)) or text
        if isinstance(text, str):
            return text
        close = difflib.get_close_matches(key, list(self.whole.content) if self.whole else [], n=1)
        hint = f"Is `{close[0]}` a typo for it?" if close and text is None else f"Add a line `{key}: ...`."
        raise InputError(f"{self.path}: {key} is missing, or is not plain text. {hint}")


def _value_in(document: Document, keys: tuple[str, ...]) -> Any:
    document.raise_problems(within=keys)
    found: Any = document.content
    for key in keys:
        found = found.get(key) if isinstance(found, dict) else None
    return found


def _only(text: str, keys: tuple[str, ...]) -> str:
    """The lines that lead to a key or lie under it, going by indentation. Others are blanked, so numbers hold."""
    lines: list[str] = []
    above: list[tuple[int, str]] = []
    for line in text.expandtabs(2).splitlines():
        if found := _KEY.match(line):
            depth = len(found[1])
            chain = [*(one for one in above if one[0] < depth), (depth, found[2])]
            # Nothing lies under a key whose value ends on its own line, however badly either is indented.
            above = above if _is_whole_value(line[found.end() :]) else chain
            belongs = True
        else:
            chain = above
            is_in_value = len(above) >= len(keys) and len(line) - len(line.lstrip()) > above[-1][0]
            belongs = is_in_value or line.lstrip()[:1] in "}]"
        path = tuple(key for _, key in chain)
        lines.append(line if belongs and path and path[: len(keys)] == keys[: len(path)] else "")
    return "\n".join(lines).rstrip()


def _is_whole_value(text: str) -> bool:
    """Whether the text after a key needs no further line: it opens no block, and closes all its brackets."""
    value = re.sub(r"^&\S+|(^|\s)#.*", "", text).strip()
    return value[:1] not in "|>" and sum(map(value.count, "{[")) <= sum(map(value.count, "}]"))
