"""Alerts: the table of kinds, how they open and end, and what they say."""
