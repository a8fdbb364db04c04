"""The methods. Each prepares a problem once, and then runs it on records."""
