"""Work on stored history. Internal: no name here is a public interface."""
