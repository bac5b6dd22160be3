"""One reader for the data files that agencies publish, and for policy paths."""
