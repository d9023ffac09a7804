model BlockDiagramInverse "Feedforward for a plant with dead time, from blocks of the Modelica Standard Library"
  Modelica.Blocks.Sources.Step setpoint(startTime = 1);
  Modelica.Blocks.Continuous.CriticalDamping filter(n = 2, f = 1, initType = Modelica.Blocks.Types.Init.InitialState);
  Modelica.Blocks.Math.InverseBlockConstraints inverse;
  Modelica.Blocks.Nonlinear.FixedDelay deadTime(delayTime = 0.5);
  Modelica.Blocks.Continuous.FirstOrder plant(k = 3, T = 2);
equation
  connect(setpoint.y, filter.u);
  connect(filter.y, inverse.u1);
  connect(inverse.y2, deadTime.u);
  connect(deadTime.y, plant.u);
  connect(plant.y, inverse.u2);
  annotation(experiment(StopTime = 4), uses(Modelica(version = "4.1.0")));
end BlockDiagramInverse;
