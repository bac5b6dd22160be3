"""The functions of Matlab that a model's file may call."""

from epimacro.dynare.matlab.library import arrays, containers, files, maths, roots, text, workspace
from epimacro.dynare.matlab.library.registry import LIBRARY

__all__ = ["LIBRARY", "arrays", "containers", "files", "maths", "roots", "text", "workspace"]
