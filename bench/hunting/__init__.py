"""The search for the instance on which a policy does worst."""
