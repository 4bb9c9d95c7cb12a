"""Configuration, messages, file readers and the store. Internal: no name here is a public interface."""
