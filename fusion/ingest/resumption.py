"""Starting the kernel from what an earlier run has stored."""

import logging
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from fusion.ingest.inbox import Inbox
from fusion.kernel.events import MemoryLost, Start
from fusion.kernel.site import Site
from fusion.kernel.state import PARTS, STATE_VERSION, State, load
from fusion.kernel.step import Kernel
from fusion.record.journal import Journal
from fusion.record.memory import LOST
from fusion.record.upgrade import OLD_KEYS, carry_over, old_air
from rdz.clock import Moment
from rdz.errors import InputError
from rdz.mqtt import Publish

log = logging.getLogger(__name__)


def resume(
    site: Site, journal: Journal, remembered: Mapping[str, Any], now: Moment, publish: Publish, boot: str
) -> tuple[Kernel, Inbox]:
    if (version := remembered.get("control", {}).get("version", 0)) > STATE_VERSION:
        raise InputError(f"the record holds a state of version {version}, from a later release. Run that release.")
    state, is_lost, is_old = State(), LOST in remembered, any(map(remembered.get, OLD_KEYS))
    for part in ["orders"] if is_old else PARTS:
        try:
            setattr(state, part, getattr(load({part: remembered[part]} if part in remembered else {}), part))
        except ValidationError as error:
            log.error("what fusion remembered as %r cannot be read: %.300s", part, error.errors()[0])
            is_lost = True
    state.air = old_air(remembered, site.policy.period_s) if is_old else state.air
    kernel = Kernel(site, state)
    kernel.step(now, Start(boot))
    inbox = Inbox(kernel, journal, remembered, now, publish)
    if is_old:
        carry_over(remembered, state.control, now.wall_s, site.policy.period_s)
        kernel.step(now, Start(boot))
    if is_lost:
        kernel.step(now, MemoryLost())
    return kernel, inbox
