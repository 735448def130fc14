"""Between messages and typed data. Frames, units and actuator order change only here.

Message packages are imported when an adapter is used, so conversions load without them.
"""
