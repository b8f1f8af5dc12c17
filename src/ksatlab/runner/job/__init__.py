"""What runs inside a solve job: its ranks, and rank 0's dispatcher."""
