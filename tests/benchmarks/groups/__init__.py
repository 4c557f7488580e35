"""One module per group of rows, each with `rows(stage)`."""

# In the order of the table and of a run. The cluster only grows, so fewer roles come first.
GROUPS = (
    "decisions",
    "command",
    "review",
    "users",
    "burst",
    "idle",
    "takeover",
    "thousand",
    "authorizer",
    "intake",
    "ten_thousand",
    "throttled",
    "console",
    "hundred_thousand",
)
