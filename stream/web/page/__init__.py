"""The live page: its files, and the routes under /page that feed it. Those routes are not a public interface."""
