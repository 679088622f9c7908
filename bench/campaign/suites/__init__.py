"""What a campaign runs: its instances, and the settings for each."""
