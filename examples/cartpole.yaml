/**:
  ros__parameters:
    model: cartpole.py:CartPole
    rate_hz: 50.0
    horizon: 75  # 1.5 s: time to lean, move and stand up again.
    plan:
      knots: 8
      effort: 25.0  # A force of 5 N costs as much as the errors under `p_err`.
    repairs:
      scaled: false  # The variances here are in the model's own units.
    q_u: 100.0
    p_err: [0.01, 0.01]  # 0.1 m and 0.1 rad
    actuators:
      min: -15.0
      max: 15.0
      lag_s: 0.02
    sim:
      duration_s: 12.0
      initial_state: [0.0, 0.3, 0.0, 0.0]
      noise: 0.001
    reference:
      scenario: doublets
      amplitude: [0.5, 0.0]
      frequency_hz: 0.125
