"""What Dynare's preprocessor and commands do, up to each call of its solver."""
