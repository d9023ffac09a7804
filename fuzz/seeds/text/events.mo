model M
  parameter Boolean on = true;
  parameter Real t0(fixed = false);
  Real x, y, v[2];
  discrete Real d;
  Integer k;
initial equation
  t0 = time;
equation
  if time > 1 then
    der(x) = 1;
    assert(x > 0, "low");
  elseif on then
    der(x) = 2;
  else
    0 = x;
  end if;
  when {sample(0, 1), x > 2} then
    d = pre(d) + 1;
    reinit(x, 0);
  elsewhen initial() then
    d = 0;
  end when;
algorithm
  k := 1;
  v[k] := x;
  v := {v[2], v[1]};
  for i in 1:k loop
    y := y + v[i];
  end for;
end M;
