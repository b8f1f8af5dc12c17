"""Local search: one shared state, one driver, and one small file per move rule."""
