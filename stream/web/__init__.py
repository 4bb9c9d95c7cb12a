"""The HTTP interface. docs/api.md describes it."""
