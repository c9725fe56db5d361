"""What the hours cost with given circuits, and at what prices."""
