"""Draws arrays and records with matplotlib, which is imported on first use."""
