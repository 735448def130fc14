/**:
  ros__parameters:
    model: pendulum.py:Pendulum  # A file beside this one, or package.module:Class.
    rate_hz: 100.0
    horizon: 25
    actuators:
      min: -20.0
      max: 20.0
      lag_s: 0.02
    sim:
      initial_state: [2.5, 0.0]
      noise: 0.002
    reference:
      scenario: sine
      amplitude: 1.5
      frequency_hz: 0.3
