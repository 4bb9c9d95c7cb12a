"""Self-contained HTML reports, and tables as CSV."""
