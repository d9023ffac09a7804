package P
  constant Real c[2] = {1, 2};
  function f
    input Integer m;
    input Real g = 2;
    output Integer r = 0;
    output Real v[m];
  protected
    Integer k = 0;
  algorithm
    while k < m loop
      k := k + 1;
      v[k] := g*c[1];
      if k > 5 then
        break;
      elseif k == 2 then
        r := r + f(m - 1);
      end if;
    end while;
    for i in 1:m loop
      r := r + 1;
    end for;
  end f;
  function h
    input Real u[:];
    output Real y[size(u, 1)];
  algorithm
    y[1:end] := 2*u;
    annotation(Inline = true, derivative(order = 1) = h);
  end h;
  model M
    parameter Integer n = f(2, g = 1);
    Real x[n], q[2];
    Integer j;
  equation
    x = h(fill(time, n));
    (j, q) = f(2, time);
  end M;
end P;
