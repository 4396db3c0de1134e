"""What arrays and attributes mean: which is the cube, its axes, fill and place."""
