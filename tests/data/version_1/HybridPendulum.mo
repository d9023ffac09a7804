model HybridPendulum "A simulated oscillator carries a real pendulum through a late actuator (Ahrens and Unger)"
  parameter Real tau(unit = "s") = 0.05 "Actuator delay";
  parameter Real m1(unit = "kg") = 1;
  parameter Real m2(unit = "kg") = 0.2;
  parameter Real c = 0.5;
  parameter Real k = 20;
  parameter Real l(unit = "m") = 1;
  parameter Real g = 9.81;
  Real lambda "Multiplier of the rod constraint";
  Real x2(unit = "m", start = 0.5) "Pendulum, horizontal";
  Real y1(unit = "m", start = 0) "Oscillator, vertical";
  Real y2(unit = "m", start = -0.9) "Pendulum, vertical";
  Real u2(start = 0);
  Real v1(start = 0);
  Real v2;
  // Shift variables
  Real 'past(lambda, tau)' "lambda(time - tau)" annotation(__DDAE(variable = "lambda", lag = tau));
  Real 'past(y2, tau)' "y2(time - tau)" annotation(__DDAE(variable = "y2", lag = tau));
  Real 'past(y1, tau)' "y1(time - tau)" annotation(__DDAE(variable = "y1", lag = tau));
  // Dummy derivatives, and the rates of states that wait for their start
  Real 'der(x2)' annotation(__DDAE(variable = "x2", order = 1));
  Real 'der(der(x2))' annotation(__DDAE(variable = "x2", order = 2));
  Real 'der(y1)' annotation(__DDAE(variable = "y1", order = 1));
  Real 'der(der(y1))' annotation(__DDAE(variable = "y1", order = 2));
  Real 'der(y2)' annotation(__DDAE(variable = "y2", order = 1));
  Real 'der(der(y2))' annotation(__DDAE(variable = "y2", order = 2));
  Real 'der(u2)' annotation(__DDAE(variable = "u2", order = 1));
  Real 'der(v1)' annotation(__DDAE(variable = "v1", order = 1));
  Real 'der(v2)' annotation(__DDAE(variable = "v2", order = 1));
  // States that are chosen during the run
  Integer 'choice 1'(start = 3, fixed = true) "The constraint is solved for 1: u2, 2: v1, 3: v2";
  Real 'state 1'(start = 0, fixed = true, stateSelect = StateSelect.always);
  Real 'state 2'(start = 0, fixed = true, stateSelect = StateSelect.always);
  Real 'state 3'(start = 0.5, fixed = true, stateSelect = StateSelect.always);
  Real 'state 4'(start = 0, fixed = true, stateSelect = StateSelect.always);
  Real 'pivot 1' "Of the states, against that of the best choice";
initial equation
  assert(tau > 0, "The reduction assumed tau > 0: reduce the model again.");
equation
  'der(x2)' = u2 annotation(__DDAE(source = 1));
  'der(der(x2))' = 'der(u2)' annotation(__DDAE(source = 1, order = 1));
  'der(y1)' = v1 annotation(__DDAE(source = 2));
  'der(der(y1))' = 'der(v1)' annotation(__DDAE(source = 2, order = 1));
  'der(y2)' = v2 annotation(__DDAE(source = 3));
  'der(der(y2))' = 'der(v2)' annotation(__DDAE(source = 3, order = 1));
  m1*'der(v1)' + c*'der(y1)' + k*y1 = -2*'past(lambda, tau)'*('past(y2, tau)' - 'past(y1, tau)') - m2*g
    annotation(__DDAE(source = 4));
  m2*'der(u2)' = -2*lambda*x2 annotation(__DDAE(source = 5, shift = tau));
  m2*'der(v2)' = -2*lambda*(y2 - y1) - m2*g annotation(__DDAE(source = 6, shift = tau));
  0 = smooth(0, x2^2 + (y2 - y1)^2 - l^2) annotation(__DDAE(source = 7, shift = tau));
  0 = 2*x2*'der(x2)' + 2*(y2 - y1)*('der(y2)' - 'der(y1)') annotation(__DDAE(source = 7, shift = tau, order = 1));
  0 = 2*'der(x2)'^2 + 2*x2*'der(der(x2))' + 2*('der(y2)' - 'der(y1)')^2 + 2*(y2 - y1)*('der(der(y2))' - 'der(der(y1))')
    annotation(__DDAE(source = 7, shift = tau, order = 2));
  // The choice of states changes when its pivot has shrunk to half the best one
  'state 1' = if pre('choice 1') > 1 then u2 else v1;
  der('state 1') = if pre('choice 1') > 1 then 'der(u2)' else 'der(v1)';
  'state 2' = if pre('choice 1') > 2 then v1 else v2;
  der('state 2') = if pre('choice 1') > 2 then 'der(v1)' else 'der(v2)';
  'state 3' = if pre('choice 1') > 1 then x2 else y1;
  der('state 3') = if pre('choice 1') > 1 then 'der(x2)' else 'der(y1)';
  'state 4' = if pre('choice 1') > 2 then y1 else y2;
  der('state 4') = if pre('choice 1') > 2 then 'der(y1)' else 'der(y2)';
  'pivot 1' = (if pre('choice 1') == 1 then abs(2*x2) else abs(2*(y2 - y1)))/max(abs(2*x2), max(abs(2*(y2 - y1)), abs(2*(y2 - y1))));
  when {'pivot 1' < 0.5, 'pivot 1' < 0.1, 'pivot 1' < 0.01} then
    'choice 1' = if abs(2*x2) >= max(abs(2*(y2 - y1)), abs(2*(y2 - y1))) then 1 elseif abs(2*(y2 - y1)) >= abs(2*(y2 - y1)) then 2 else 3;
    reinit('state 1', if 'choice 1' > 1 then u2 else v1);
    reinit('state 2', if 'choice 1' > 2 then v1 else v2);
    reinit('state 3', if 'choice 1' > 1 then x2 else y1);
    reinit('state 4', if 'choice 1' > 2 then y1 else y2);
  end when;
  // Each distinct delay, once
  'past(lambda, tau)' = delay(lambda, tau);
  'past(y2, tau)' = delay(y2, tau);
  'past(y1, tau)' = delay(y1, tau);
end HybridPendulum;
