"""The test of a cost-sharing algorithm against what it claims."""
