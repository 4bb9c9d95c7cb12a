"""Simulated clouds and plants, batteries, and scenarios."""
