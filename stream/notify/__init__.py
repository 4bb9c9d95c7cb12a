"""Telling people and programs of alerts, through the outbox. docs/notifications.md describes it."""
