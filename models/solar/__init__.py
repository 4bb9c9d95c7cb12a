"""Where and when a series is measured, and the sun at each reading."""
