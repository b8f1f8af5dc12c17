"""What one run does with a solver and a formula."""
