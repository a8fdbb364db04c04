"""Unknown parameters: maximum likelihood, and their posterior law."""
