"""Fly a mission on a running controller, such as that of `utc fly`. Ctrl-C leaves it hovering."""

from utc_ros import Mission

with Mission() as drone:
    drone.takeoff()
    drone.go_to(2, 0, 1.5, yaw=1.57)
    drone.follow([(2, 2, 2), (0, 2, 2), (0, 0, 1.5)], speed=1.5)
    drone.hold()
    drone.land()
    print("landed at x = {:.1f} m, y = {:.1f} m".format(*drone.position))
