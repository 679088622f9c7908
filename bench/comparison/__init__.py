"""What got worse or better between two campaigns."""
