"""What the computer offers: its cores, its time, its compiler, and measured needs for them."""
