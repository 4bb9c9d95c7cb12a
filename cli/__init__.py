"""The `rampwatch` command."""
