"""The whole service as deployed: 10,000 sensors at 1 Hz over 1,000 sites, all durable, with Prometheus scraping."""
