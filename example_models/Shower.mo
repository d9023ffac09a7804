model Shower "A hand turns the tap by the temperature that comes out of a long pipe"
  parameter Real tau(unit = "s") = 1 "Time in the pipe";
  parameter Real k = 1 "Impatience; from pi/(2*tau) on the loop is unstable";
  Real tap(start = 0, fixed = true) "Temperature at the tap, from 0 (cold) to 1 (as wanted)";
  output Real head "Temperature at the shower head";
equation
  der(tap) = k*(1 - head);
  head = delay(tap, tau);
  annotation(experiment(StopTime = 10));
end Shower;
