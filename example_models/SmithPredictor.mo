model SmithPredictor "PI control of a plant with dead time, through a model of that plant"
  parameter Real K = 2 "Gain of the plant";
  parameter Real T(unit = "s") = 5 "Its time constant";
  parameter Real tau(unit = "s") = 4 "Its dead time";
  parameter Real tauModel(unit = "s") = 4 "The dead time that the predictor assumes";
  parameter Real kp = 2.5 "Gain of the controller";
  input Real setpoint;
  output Real y(start = 0, fixed = true) "Of the plant";
  Real predicted(start = 0, fixed = true) "What y will be one dead time later";
  Real integral(start = 0, fixed = true);
  Real e, u;
equation
  T*der(y) + y = K*delay(u, tau);
  T*der(predicted) + predicted = K*u;
  e = setpoint - (y + predicted - delay(predicted, tauModel));
  T*der(integral) = e;
  u = kp*(e + integral);
  annotation(experiment(StopTime = 30));
end SmithPredictor;
