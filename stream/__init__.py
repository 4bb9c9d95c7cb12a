"""The live engine and the service around it. Internal: no name here is a public interface."""
