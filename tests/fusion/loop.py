"""The closed loop, seen through plain JSON as another program would see it."""

import json

from rdz import load_zone
from rdz.messages import format_time
from rdz.mqtt import Delivery
from sim_backend.closed_loop import ClosedLoop


class Loop(ClosedLoop):
    def __init__(self, zone_path, *arguments, **options):
        self.events = []
        super().__init__(load_zone(zone_path), *arguments, **options)

    def publish(self, topic, message):
        super().publish(topic, message)
        if topic == self.topics.event:
            self.events.append((message.id, message.state))

    def __getitem__(self, topic):
        message = self.published[topic]
        return json.loads((message if isinstance(message, bytes) else message.encode()) or "null")

    def tell(self, topic, content, retained=False):
        if not isinstance(content, bytes):
            content = json.dumps({"v": 1, "time": format_time(self.now.wall_s)} | content).encode()
        self.monitor.inbox.handle(Delivery(f"rdz/field/{topic}", content, retained), self.now)

    def permit(self, name):
        permit = self[f"tx/{name}/permit"]
        return permit["action"], permit["max_power_dbm"]

    def powers(self, name, periods, **options):
        """What is permitted in each of the next periods."""
        return [self.run(**options) or self.permit(name)[1] for _ in range(periods)]
