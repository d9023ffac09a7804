model LinePreEmphasis "Which source voltage gives a clean pulse at the far end of a mismatched line?"
  parameter Real TD(unit = "s") = 1e-9 "Travel time of the line";
  parameter Real Z0(unit = "Ohm") = 50 "Impedance of the line";
  parameter Real Rs(unit = "Ohm") = 20 "Resistance of the source";
  parameter Real RL(unit = "Ohm") = 100 "Load";
  Real source(unit = "V") "The voltage sought";
  Real near(unit = "V"), far(unit = "V") "At the ends of the line";
  Real iNear(unit = "A"), iFar(unit = "A") "Into the ends of the line";
equation
  near = source - Rs*iNear;
  near - Z0*iNear = delay(far + Z0*iFar, TD);
  far - Z0*iFar = delay(near + Z0*iNear, TD);
  far = -RL*iFar;
  far = exp(-((time - 4e-9)/5e-10)^2);
  annotation(experiment(StopTime = 8e-9));
end LinePreEmphasis;
