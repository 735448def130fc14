# PX4's Gazebo x500 over uXRCE-DDS. See docs/px4.md.
/**:
  ros__parameters:
    format_version: 1
    model: quad
    mode: position
    rate_hz: 250.0
    delay_s: 0.012
    state_source: px4
    command_sink: px4
    trust_stamps: false  # PX4's stamps jump when its time sync resets.

    # From models/x500 and models/x500_base of PX4-gazebo-models, rotors included.
    # Rotors in PX4's order: front right, rear left, front left, rear right.
    airframe:
      mass: 2.0643
      inertia: [0.0239, 0.0239, 0.0440]
      rotor_x: [0.174, -0.174, 0.174, -0.174]
      rotor_y: [-0.174, 0.174, 0.174, -0.174]
      rotor_yaw: [-1.0, -1.0, 1.0, 1.0]
      thrust_coefficient: 8.54858e-6
      torque_coefficient: 1.3678e-7
      rotor_inertia: 0.0
    actuators:
      min: 150.0
      max: 1000.0
      lag_s: 0.02  # 0.0125 speeding up, 0.025 slowing down
    # For PX4's estimate from GPS, add:
    # estimate: {position_noise: 0.15, velocity_noise: 0.05, attitude_noise: 0.015}
    px4:
      at_min: 150.0
      at_max: 1000.0
      thrust_model_factor: 0.0

    sim:
      initial_state: [2.0, -1.5, 0.5]
      initial_attitude: [0.8, -0.4, 0.3]
      initial_position: [0.0, 0.0, 5.0]
      state_rate_hz: 100.0
      noise: 0.01
    reference:
      frequency_hz: 0.25
