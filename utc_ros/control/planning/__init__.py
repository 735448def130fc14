"""Plans a multirotor's flight in position mode."""
