"""The public signals and observations, and the problem that they make with data."""
