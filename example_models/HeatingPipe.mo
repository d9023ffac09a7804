model HeatingPipe "Which supply temperature keeps a house warm behind a long pipe, while the pump follows a schedule?"
  parameter Real length(unit = "m") = 600;
  parameter Real T(unit = "s") = 120 "Time constant of the heat exchanger";
  Real speed(unit = "m/s") "Of the water";
  Real position(start = 0, fixed = true) "How far the water has moved, in pipe lengths";
  Real supply(unit = "degC") "The temperature sought";
  Real arriving(unit = "degC"), unused(unit = "degC");
  Real radiator(unit = "degC") "Behind the heat exchanger";
equation
  speed = 1.5 - 0.5*tanh((time - 1800)/300);
  der(position) = speed/length;
  (unused, arriving) = spatialDistribution(supply, 0, position, true, {0, 1}, {60, 60});
  T*der(radiator) + radiator = arriving;
  radiator = 65 + 5*tanh((time - 2400)/400);
  annotation(experiment(StopTime = 3600));
end HeatingPipe;
