model M
  type E = enumeration(a, b);
  type L = Real[2](each unit = "m");
  record R
    Real x = 1;
    L y;
    E e = E.a;
  end R;
  function g
    input R r;
    output R s;
  algorithm
    s := r;
    s.y[1] := r.x;
  end g;
  parameter R p(x = 2, y = {1, 2});
  parameter String s = "a" + String(p.x);
  R q[2];
  Real d[E], b[Boolean];
equation
  q[1] = g(p);
  q[2] = R(time, p.y, E(2));
  d = q.x;
  for k in Boolean loop
    b[k] = d[p.e];
  end for;
end M;
