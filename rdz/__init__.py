"""What all parts share: the zone file, geometry, pilots, messages and the MQTT client."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rdz.errors import InputError
    from rdz.permits.client import PermitClient
    from rdz.permits.gate import Grant
    from rdz.radio import Capture, Radio, RadioError, RadioSettings
    from rdz.zone.loading import load_zone

__all__ = ["Capture", "Grant", "InputError", "PermitClient", "Radio", "RadioError", "RadioSettings", "load_zone"]

_HOMES = {
    "InputError": "rdz.errors",
    "PermitClient": "rdz.permits.client",
    "Grant": "rdz.permits.gate",
    "load_zone": "rdz.zone.loading",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Names load when they are first used, so that `rdz --help` and `rdz stop` do not wait for scipy."""
        if name in __all__:
            return getattr(import_module(_HOMES.get(name, "rdz.radio")), name)
        # `import rdz` has always made its modules reachable, as in `rdz.messages.Report`.
        if not name.startswith("_") and find_spec(f"rdz.{name}"):
            return import_module(f"rdz.{name}")
        raise AttributeError(f"module 'rdz' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
