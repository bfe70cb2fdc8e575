"""The live web page, fed by MQTT alone."""
