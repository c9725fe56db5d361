"""An interior point method for LPs that have a small dense block in each stage, of any shape."""
