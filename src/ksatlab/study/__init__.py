"""The study file: its schema, and the runs it asks for."""
