# JSBSim's Cessna 172P at 100 knots and 5000 ft: the body-rate rows of its own linearisation
# (jsbsim.FGLinearization), turned from FRD to FLU. Inputs are stick movements away from trim.
/**:
  ros__parameters:
    model: linear
    state_source: odom  # The three states are body rates, so any aircraft source serves.
    rate_hz: 120.0
    horizon: 10
    observer_bandwidth: 20.0
    linear:
      a: [-6.646,   0.0216, -1.3311,
          -0.0178, -5.4682,  0.2893,
           0.2708, -0.1423, -0.7664]
      b: [ 8.2822, -0.0488,  0.9175,
           0.0196, 11.1247, -0.0044,
           0.0609, -0.0386,  1.225]
    actuators:
      names: [aileron, elevator, rudder]
      min: -0.8
      max: 0.8
      rate_limit: 6.0
    reference:
      scenario: doublets
      amplitude: [0.3, 0.1, 0.05]
      frequency_hz: 0.5
    sim:
      duration_s: 13.0
