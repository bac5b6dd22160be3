"""The page on which a person moves a slider and sees the optimal policy move, and its server."""
