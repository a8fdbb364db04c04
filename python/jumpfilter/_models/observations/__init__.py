"""Observations. Each turns its data into likelihood terms, and knows nothing of the methods."""
