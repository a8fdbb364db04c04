"""The verbs `filter`, `smooth` and `loglik`, and the online `Filter`."""
