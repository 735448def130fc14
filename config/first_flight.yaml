# A first flight through the autopilot's rate loop. See docs/first-flight.md.
/**:
  ros__parameters:
    format_version: 1
    model: quad
    mode: position
    command_level: rates
    state_source: px4
    command_sink: px4
    trust_stamps: false  # An autopilot's stamps jump when its time sync resets.

    airframe:
      mass: 1.5  # It only gives the thrust its unit. The hover throttle is learned in flight.
    position:
      max_speed: 2.0
      max_tilt: 0.5

    sim:
      initial_position: [0.0, 0.0, 5.0]
      state_rate_hz: 100.0
    reference:
      scenario: eight
      amplitude: [2.0, 1.0, 0.0]
      frequency_hz: 0.1
