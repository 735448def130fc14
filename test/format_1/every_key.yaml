/**:
  ros__parameters:
    format_version: 1
    model: quad
    model_parameters: [1.5, 2.0]
    mode: position
    rate_hz: 250.0
    horizon: 10
    w0: 0.25
    q_u: 10.0
    p_err: 2.0
    observer_bandwidth: 12.0
    observer_quiet: 1.0
    observer_inertia: 0.0
    delay_s: 0.012
    preview: true
    blend_s: 0.2
    guard: true
    backend: auto
    state_source: px4
    command_sink: px4
    shadow: false
    autostart: true
    lockstep: false
    state_timeout_s: 0.1
    reference_timeout_s: 0.5
    trust_stamps: false
    airframe:
      mass: 2.0643
      inertia: [0.0239, 0.0239, 0.044]
      rotor_x: [0.174, -0.174, 0.174, -0.174]
      rotor_y: [-0.174, 0.174, 0.174, -0.174]
      rotor_yaw: [-1.0, -1.0, 1.0, 1.0]
      thrust_coefficient: 8.54858e-06
      torque_coefficient: 1.3678e-07
      rotor_inertia: 0.0
      drag: 0.0
      printed_gyroscopic_sign: false
    actuators:
      names: [a, b, c, d]
      min: 150.0
      max: 1000.0
      rate_limit: .inf
      lag_s: 0.02
      stuck: a=300
      safe: 200.0
    repairs:
      scaled: true
      p_max: 100.0
      trim_rate: 1.0
      allocate: true
      priority: [1.0, 1.0, 0.01, 0.1]
    attitude:
      gain: [7.0, 7.0, 4.0]
      max_rate: [7.0, 7.0, 2.0]
    position:
      gain: [1.8, 1.8, 2.0]
      velocity_gain: [3.4, 3.4, 5.0]
      observer_bandwidth: [3.5, 3.5, 6.0]
      max_speed: 3.0
      max_tilt: 0.8
    linear:
      a: [0.0, 1.0, -2.0, -1.0]
      b: [0.0, 1.0]
      c: [1.0, 0.0]
      continuous: true
      beta: 0.0
      alpha: 1.0
    px4:
      prefix: fmu
      system_id: 1
      topic_versions: vehicle_status=1
      outputs: [motor2, motor1, motor4, motor3]
      at_min: 150.0
      at_max: 1000.0
      thrust_model_factor: 0.0
      status_timeout_s: 1.5
      resume_within_s: 0.5
    sim:
      duration_s: 6.0
      seed: 0
      state_rate_hz: 100.0
      initial_state: [2.0, -1.5, 0.5]
      initial_attitude: [0.8, -0.4, 0.3]
      initial_position: [0.0, 0.0, 5.0]
      noise: 0.01
      attitude_noise: 0.0
      position_noise: 0.0
      velocity_noise: 0.0
      mass_scale: 1.0
      inertia_scale: 1.0
      torque: 0.0
      force: [0.0, 0.0, 0.0]
      stuck: ''
      disturb_at_s: 0.0
      output_dir: runs
      batch: false
    reference: {scenario: recover, amplitude: 0.5, frequency_hz: 0.25, announced: true}
