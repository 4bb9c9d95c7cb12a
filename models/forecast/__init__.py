"""The next minute: the probability of a ramp, cloud motion and a plant's estimated output."""
