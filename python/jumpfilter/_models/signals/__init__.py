"""Hidden signals. Each describes itself as `Dynamics`, and knows nothing of the methods."""
