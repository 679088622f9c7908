"""What a campaign found, and the measures that follow from it."""
