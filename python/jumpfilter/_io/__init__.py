"""From the bytes of a file to typed columns. It knows nothing of the classes of data."""
