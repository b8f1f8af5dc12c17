"""What `import ksatlab` offers."""
