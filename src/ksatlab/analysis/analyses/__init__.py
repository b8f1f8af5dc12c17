"""The analyses that a study can name. Each module has the tables, charts and sentences of one."""
