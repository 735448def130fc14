# The paper's algorithm on the paper's ADMIRE: no repairs, limits, lag, delay or noise.
# The paper gives no tuning, sample time or perturbation; these are ours.
/**:
  ros__parameters:
    format_version: 1
    model: admire
    mode: rate
    rate_hz: 100.0
    horizon: 1
    w0: 0.25
    q_u: 1.0
    p_err: 0.01
    observer_bandwidth: 0.0
    preview: false
    repairs:
      scaled: false
      p_max: .inf
      trim_rate: 0.0
      allocate: false
    actuators:
      min: -.inf
      max: .inf
    linear:
      beta: [0.3, 0.2, 0.1]
      alpha: [3.0, 4.0, 5.0]
    sim:
      duration_s: 4.0
      initial_state: [1.0, -0.5, 0.2]
    reference:
      scenario: recover
      amplitude: 0.2
