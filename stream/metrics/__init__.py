"""Prometheus metrics, gathered at each scrape so that ingest pays nothing for them."""
