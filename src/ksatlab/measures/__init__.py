"""What is measured on assignments and on running searches."""
