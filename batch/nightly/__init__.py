"""The nightly job: day summaries, calibration, drift, planning files and retention."""
