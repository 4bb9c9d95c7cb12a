"""Where readings come from. docs/sensors.md describes each source."""
