"""One process: the order of commits, and the ingest loop."""
