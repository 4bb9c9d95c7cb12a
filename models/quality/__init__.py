"""Checks on readings and sensors: physical limits, faults and drift."""
