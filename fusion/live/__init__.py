"""The fusion daemon: from reports on MQTT to estimates on MQTT."""
