"""The perfect-foresight subset of Dynare. No text of a file is ever run as code."""
