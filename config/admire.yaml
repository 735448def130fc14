# The ADMIRE jet with the flight tuning. docs/parameters.md describes every key.
/**:
  ros__parameters:
    format_version: 1
    model: admire
    mode: rate
    rate_hz: 100.0
    horizon: 20
    w0: 0.25
    q_u: 10.0
    p_err: 2.0
    observer_bandwidth: 10.0
    delay_s: 0.01
    attitude:
      gain: 2.0
      max_rate: [1.0, 0.4, 0.15]

    # QCAT toolbox data at Mach 0.22 and 3000 m. Canard, right and left elevon, rudder.
    actuators:
      min: [-0.959931, -0.523598, -0.523598, -0.523598]  # -55 and -30 degrees
      max: [0.436332, 0.523598, 0.523598, 0.523598]  # 25 and 30 degrees
      rate_limit: [0.872664, 2.617993, 2.617993, 1.745329]  # 50, 150 and 100 degrees a second
      lag_s: 0.05
    # The paper's sinusoidal perturbations. It gives no values; these are ours.
    linear:
      beta: [0.3, 0.2, 0.1]
      alpha: [3.0, 4.0, 5.0]

    sim:
      duration_s: 6.0
      initial_state: [1.0, -0.5, 0.2]
      noise: 0.002
    reference:
      scenario: recover
      amplitude: [0.4, 0.15, 0.05]
      frequency_hz: 0.5
