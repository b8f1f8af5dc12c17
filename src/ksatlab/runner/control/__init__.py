"""What runs in the controlling process: finding what is left, and seeing it through."""
