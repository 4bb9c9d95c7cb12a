"""Ramps: measuring them, scoring them, and fitting the boundaries of their classes."""
