"""What all parts share: the zone file, geometry, pilots, messages and the MQTT client."""

from rdz.errors import InputError
from rdz.permits.client import PermitClient
from rdz.permits.gate import Grant
from rdz.radio import Capture, Radio, RadioError, RadioSettings
from rdz.zone.loading import load_zone

__all__ = ["Capture", "Grant", "InputError", "PermitClient", "Radio", "RadioError", "RadioSettings", "load_zone"]
