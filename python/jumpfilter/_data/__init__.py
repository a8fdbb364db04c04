"""Recorded data, its readers, and its rows as the core takes them. It knows nothing of models."""
