"""A model for the next pandemic, and its pathogens."""
