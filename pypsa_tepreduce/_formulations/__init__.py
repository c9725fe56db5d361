"""Equations, written as rows and columns of a matrix."""
