"""`rdz schemas`."""

import json

from rdz.topics import Topics


def schemas() -> None:
    """Print the JSON Schema of every MQTT topic's message.

    Example: `rdz schemas > schemas.json`
    """
    topics = Topics("zone")
    described = {
        topic.name.removeprefix(f"{topics.root}/"): {
            "retained": topic.retained,
            "schema": topic.message.model_json_schema(mode="serialization"),
        }
        for topic in topics.every()
    }
    print(json.dumps(described, indent=1))
