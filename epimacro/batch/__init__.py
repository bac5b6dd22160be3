"""Many scenarios at once: on cores, on devices or on a cluster."""
