"""Expressions of the time and the state, and their way into the core.

`trace` calls a user's function on symbolic values (`symbolic`), which record a `graph`. Laws,
signals and observations add to that graph, and `program` hands it to the core. The parameters of
`build` are nodes too (`assumptions`), and `snapshot` tells when a trace is out of date.
"""

from . import elementwise_calls, rules  # noqa: F401 - they fill the tables that symbolic values dispatch on
