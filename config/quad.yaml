# Luukkonen's quadcopter with the default tuning. docs/parameters.md describes every key.
/**:
  ros__parameters:
    format_version: 1
    model: quad
    mode: position
    rate_hz: 250.0
    delay_s: 0.012
    uncertainty: {delay_s: 0.008}  # The simulator has just this delay, so the flight starts tight.

    # Luukkonen 2011, "Modelling and control of quadcopter", Table 1.
    # Rotors: front, right, rear, left.
    airframe:
      mass: 0.468
      inertia: [4.856e-3, 4.856e-3, 8.801e-3]
      rotor_x: [0.225, 0.0, -0.225, 0.0]
      rotor_y: [0.0, -0.225, 0.0, 0.225]
      rotor_yaw: [-1.0, 1.0, -1.0, 1.0]
      thrust_coefficient: 2.980e-6
      torque_coefficient: 1.140e-7
      rotor_inertia: 3.357e-5
    actuators:
      min: 100.0
      max: 1000.0
      lag_s: 0.03

    # Read by the simulator alone. To give it other constants, add a `/**/quad_sim:` section.
    sim:
      duration_s: 6.0
      initial_state: [4.0, -2.5, 1.5]
      initial_attitude: [2.0, -0.5, 0.5]
      initial_position: [0.0, 0.0, 5.0]
      noise: 0.01
      attitude_noise: 0.001
      position_noise: 0.002
      velocity_noise: 0.005
    reference:
      scenario: recover
      amplitude: 0.5
      frequency_hz: 0.25
