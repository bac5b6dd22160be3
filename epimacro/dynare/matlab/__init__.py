"""An interpreter for the Matlab around a model. It touches nothing outside its own values."""
