"""Fleet mode: the engine on Faust workers, and the service in front of Kafka. See docs/kafka.md."""
