"""Benchmarks, started by scripts/benchmark. Each prints a Markdown table."""
