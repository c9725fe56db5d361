"""The one search: its loop, the side that proposes plans, and the side that proves bounds."""
