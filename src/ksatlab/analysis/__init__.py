"""Runs in, tables out. No plotting."""
