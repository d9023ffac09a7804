model M
  parameter Integer n = 2;
  parameter Real A[n, n] = [1, 2; 3, 4], w[:] = linspace(0, 1, 3);
  Real x[n](each start = 1, fixed = {true, false}), y[3], z annotation(__DDAE(history = sin(time)));
  Integer k;
equation
  der(x) = A^2*x + transpose(A)[1, :];
  y = cat(1, x[1:end], {sum(w[i]*z for i in 1:3)}) .+ cross(w, ones(3));
  for i in 1:1 loop
    z = if n > 1 then delay(x[k], w[2]) else max(x);
  end for;
  k = size(fill(0, 1, n), 2);
end M;
