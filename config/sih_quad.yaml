# PX4's SIH quadcopter over uXRCE-DDS. See docs/px4.md.
/**:
  ros__parameters:
    format_version: 1
    model: quad
    mode: position
    rate_hz: 250.0  # SIH advances its motor lag once per command, and expects this rate.
    delay_s: 0.012
    state_source: px4
    command_sink: px4
    trust_stamps: false  # PX4's stamps jump when its time sync resets.

    # SIH has no rotor speed: output u gives 5 u newtons. We call u = (speed / 1000)^2.
    # Rotors in PX4's order: front right, rear left, front left, rear right.
    airframe:
      mass: 1.0
      inertia: [0.025, 0.025, 0.030]
      rotor_x: [0.2, -0.2, 0.2, -0.2]
      rotor_y: [-0.2, 0.2, 0.2, -0.2]
      rotor_yaw: [-1.0, -1.0, 1.0, 1.0]
      thrust_coefficient: 5.0e-6
      torque_coefficient: 1.0e-7
      rotor_inertia: 0.0
      drag: 1.0
    actuators:
      min: 150.0
      max: 1000.0
      lag_s: 0.05
    # The errors of PX4's estimate against SIH's ground truth, in hover.
    estimate:
      gyro_noise: 0.1
      attitude_noise: 0.02
      position_noise: 0.3
      velocity_noise: 0.2
    autopilot:  # For command_level: rates.
      thrust_exponent: 1.0
    px4:
      at_min: 0.0
      at_max: 1000.0
      thrust_model_factor: 1.0

    sim:
      initial_state: [2.0, -1.5, 0.5]
      initial_attitude: [0.8, -0.4, 0.3]
      initial_position: [0.0, 0.0, 5.0]
      state_rate_hz: 100.0
      noise: 0.01
    reference:
      frequency_hz: 0.25
