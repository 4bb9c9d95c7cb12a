"""What the tests and benchmarks share. No test lives here."""
