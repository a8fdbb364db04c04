"""Observations. Each turns its data into `Link`s, and knows nothing of the methods."""
