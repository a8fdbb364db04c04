"""Draws paths of a signal, and the data that they give."""
