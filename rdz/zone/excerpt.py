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

_KEY = re.compile(r"""(\s*)["']?([^\s#"':{}\[\]]+)["']?\s*:(?:\s|$)""")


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
        document = self.whole or Document(self.path, text=_only(self._text, keys) or "{}")
        document.raise_problems(within=keys)
        found: Any = document.content
        for key in keys:
            found = found.get(key) if isinstance(found, dict) else None
        return found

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

    def _needed_text(self, key: str) -> str:
        if isinstance(text := self.value(key), str):
            return text
        close = difflib.get_close_matches(key, list(self.whole.content) if self.whole else [], n=1)
        hint = f"Is `{close[0]}` a typo for it?" if close and text is None else f"Add a line `{key}: ...`."
        raise InputError(f"{self.path}: {key} is missing, or is not plain text. {hint}")


def _only(text: str, keys: tuple[str, ...]) -> str:
    """The lines that lead to a key or lie under it, going by indentation. Others are blanked, so numbers hold."""
    lines: list[str] = []
    above: list[tuple[int, str]] = []
    for line in text.expandtabs(2).splitlines():
        if found := _KEY.match(line):
            depth = len(found[1])
            above = [*(one for one in above if one[0] < depth), (depth, found[2])]
        path = tuple(key for _, key in above)
        is_wanted = bool(path) and path[: len(keys)] == keys[: len(path)]
        # A line that lost its colon is no part of the key above it, unless it is indented under that.
        continues = bool(above) and (len(line) - len(line.lstrip()) > above[-1][0] or line.lstrip()[:1] in "}]-")
        lines.append(line if is_wanted and (found or continues) else "")
    return "\n".join(lines).rstrip()
