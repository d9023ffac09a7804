within Lib;
package P
  constant Real c = 2;
  type L = Real(unit = "m");
  function f input Real time; output Real y = c*time; end f;
  model A Real x = 1; end A;
  model B
    parameter Real a = P.c, b = if a > 1 then 1/a else b;
    L x, 'x';
  equation
    x = P.f(time);
    annotation(experiment(StopTime = 2));
    'x' = delay(x, b);
  end B;
end P;
