model DeadTimeInverse "Which input makes a plant with dead time follow a reference?"
  parameter Real tau(unit = "s") = 0.5 "Dead time";
  parameter Real T(unit = "s") = 2 "Time constant";
  parameter Real K = 3 "Gain";
  Real r(start = 0) "Filtered reference";
  Real y "Output of the plant";
  Real u "The input sought";
  Real z(start = 0, fixed = true, stateSelect = StateSelect.always) "Output of a second plant that is driven by u";
  // Shift variables
  Real 'ahead(r)'(start = 0, fixed = true, stateSelect = StateSelect.always) "r(time + tau)"
    annotation(__DDAE(variable = "r", lead = tau));
  Real 'ahead(y)' "y(time + tau)" annotation(__DDAE(variable = "y", lead = tau));
  Real 'past(u, tau)' "u(time - tau)" annotation(__DDAE(variable = "u", lag = tau));
  // Dummy derivatives, and the rates of states that wait for their start
  Real 'der(ahead(y))' annotation(__DDAE(variable = "y", lead = tau, order = 1));
  Real 'rate(z)' annotation(__DDAE(variable = "z", order = 1));
  // Start-up
  parameter Real 'start time'(fixed = false);
initial equation
  'start time' = time;
  assert(tau > 0, "The reduction assumed tau > 0: reduce the model again.");
  assert(abs('start time' + tau) <= 1e-9*tau, "This model looks tau ahead: start the simulation at time = -tau.");
equation
  der('ahead(r)') = sin(time + tau) - 'ahead(r)' annotation(__DDAE(source = 1, shift = tau));
  T*'der(ahead(y))' + 'ahead(y)' = K*u annotation(__DDAE(source = 2, shift = tau));
  'ahead(y)' = 'ahead(r)' annotation(__DDAE(source = 3, shift = tau));
  'der(ahead(y))' = der('ahead(r)') annotation(__DDAE(source = 3, shift = tau, order = 1));
  T*'rate(z)' + z = K*'past(u, tau)' annotation(__DDAE(source = 4));
  // The derivatives of states, each from its own start on
  der(z) = if time < 0 and not initial() then 0 else 'rate(z)';
  // Each distinct delay, once
  'past(u, tau)' = delay(u, tau);
  // The model's own variables, at their own time
  r = delay('ahead(r)', tau);
  y = delay('ahead(y)', tau);
  annotation(experiment(StartTime = -0.5, StopTime = 1));
end DeadTimeInverse;
