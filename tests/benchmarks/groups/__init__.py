"""One module per group of rows, each with `rows(stage)`."""

# In the order of the table and of a run. The cluster only grows, so fewer roles come first.
GROUPS = (
    "decisions",
    "command",
    "review",
    "burst",
    "idle",
    "takeover",
    "thousand",
    "authorizer",
    "ten_thousand",
    "throttled",
    "console",
)
