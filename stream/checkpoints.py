"""How often the journal is copied to history and trimmed, in both modes."""

#: A checkpoint follows this many readings or seconds, which bounds both the journal and a restart's replay.
CHECKPOINT_READINGS = 2_000_000
CHECKPOINT_S = 300.0
