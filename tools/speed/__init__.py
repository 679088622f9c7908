"""`make speed`: kstage beside its peers, measured in one run."""
