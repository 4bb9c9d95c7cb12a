"""Plant simulation, storage sizing and scenarios. docs/planning.md describes them."""
