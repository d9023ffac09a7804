model Neutral "A capacitor at the end of a lossless line: the present rate depends on a past rate"
  parameter Real tau(unit = "s") = 1 "Round trip of a wave";
  parameter Real reflection = 0.5;
  Real v(start = 1, fixed = true) "Voltage";
equation
  der(v - reflection*delay(v, tau)) = -v;
  annotation(experiment(StopTime = 5));
end Neutral;
