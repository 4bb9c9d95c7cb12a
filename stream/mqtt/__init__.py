"""Readings from an MQTT broker. docs/sensors.md describes it."""
