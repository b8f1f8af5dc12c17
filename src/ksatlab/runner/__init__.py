"""Getting runs done. The modules here are what `control`, `job` and `site` share."""
