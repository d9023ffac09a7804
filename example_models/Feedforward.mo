model Feedforward "A feedforward block for a plant with dead time, whose set point arrives while it runs"
  parameter Real tau(unit = "s") = 0.5 "Dead time";
  parameter Real T(unit = "s") = 2 "Time constant";
  parameter Real K = 3 "Gain";
  input Real setpoint;
  output Real u "Input for the plant";
  Real r(start = 0, fixed = true) "Filtered set point";
  Real y "Output of the plant";
equation
  der(r) = setpoint - r;
  T*der(y) + y = K*delay(u, tau);
  y = r;
  annotation(experiment(StopTime = 5));
end Feedforward;
