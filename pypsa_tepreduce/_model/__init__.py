"""The optimisation model: relaxations, exact circuits, pricing and plan costs."""
