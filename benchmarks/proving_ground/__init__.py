"""A MuJoCo multirotor that is nobody's model, flights for it, and controllers to compare on it."""
