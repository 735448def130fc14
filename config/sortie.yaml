# The quadcopter of quad.yaml takes off, flies a square and lands, by its references alone.
/**:
  ros__parameters:
    format_version: 1
    model: quad
    mode: position
    delay_s: 0.012
    uncertainty: {delay_s: 0.008}  # The simulator has just this delay, so the flight starts tight.
    actuators:
      lag_s: 0.03
    sim:
      ground: true
      duration_s: 18.0
      noise: 0.01
      attitude_noise: 0.001
      position_noise: 0.002
      velocity_noise: 0.005
    reference:
      scenario: sortie
      amplitude: [1.5, 1.5, 1.5]
      frequency_hz: 0.125  # The square takes 8 s.
