model Population "Hutchinson's equation, for a population that was already growing before the start"
  parameter Real tau = 1 "Time to maturity";
  parameter Real r = 1.8 "Growth rate";
  Real n(start = 0.5, fixed = true) "Share of the capacity" annotation(__DDAE(history = 0.5*exp(r*time)));
equation
  der(n) = r*n*(1 - delay(n, tau));
  annotation(experiment(StopTime = 10));
end Population;
