"""The contact with PyPSA: reading networks, and writing circuits and results into them."""
