model IdealDerivative "Cannot be solved: an unfiltered derivative controls a plant that is pure dead time"
  parameter Real tau(unit = "s") = 0.5 "Dead time";
  parameter Real kp = 0.4, kd = 0.1;
  Real e "Control error";
  Real u "Output of the controller";
  Real y "Output of the plant";
equation
  e = sin(time) - y;
  u = kp*e + kd*der(e);
  y = delay(u, tau);
end IdealDerivative;
