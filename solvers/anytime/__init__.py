"""Plans and bounds from the first seconds on, in memory that follows what the leaves can use."""
