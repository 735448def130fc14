# The paper's algorithm on the paper's quadcopter: no repairs, limits, lag, delay or noise.
# Thrust is not controlled, so do not fly this. The paper gives no tuning or constants.
/**:
  ros__parameters:
    format_version: 1
    model: quad_paper
    mode: rate
    rate_hz: 100.0
    horizon: 5
    w0: 0.25
    q_u: 25.0
    p_err: 0.01
    observer_bandwidth: 0.0
    preview: false
    repairs:
      scaled: false
      p_max: .inf
      trim_rate: 0.0
      allocate: false
    airframe:  # Otherwise the defaults, which are Luukkonen's.
      printed_gyroscopic_sign: true
    actuators:
      min: -.inf
      max: .inf
    sim:
      duration_s: 3.0
      initial_state: [1.0, -0.8, 0.5]
    reference:
      scenario: recover
      amplitude: 0.5
      frequency_hz: 1.0
