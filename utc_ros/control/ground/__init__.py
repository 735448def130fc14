"""Takes a multirotor off the ground, and brings it back."""
