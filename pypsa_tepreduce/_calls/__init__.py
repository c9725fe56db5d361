"""The public calls, and how their arguments become a problem."""
