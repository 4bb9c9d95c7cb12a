"""The engine, its detectors and its snapshot. Nothing here does I/O or reads a clock."""
