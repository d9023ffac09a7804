"""The written model, built from the decisions of the reduction.

Its form avoids these faults of omc:

- omc crashes on `der(delay(x, d))`, also from its own index reduction. So no delay is ever differentiated, and in a
  reduced model with delays a variable that is no state loses `StateSelect.prefer`, which would make omc reduce again.
- It reads the wrong buffer if the same `delay(x, d)` stands twice, and cannot build a `spatialDistribution` in a branch
  or an expression. So each stands once, in an equation of its own. A delay of an expression that is neither shifted nor
  differentiated keeps its one buffer.
- It refuses a `delay` of a Boolean, which so passes through a Real.
- It solves a constraint that is quadratic in its unknown in closed form, and may take the other root. `smooth(0, x)^2`
  keeps that implicit.
- It negates only the first term of a sum inside `smooth`, so no such `smooth` is added.
- It differentiates a function with `y := y*x + c` in a loop wrongly, so that derivative is never left to the tool.
- It ignores `reinit` under `when initial()`, which so becomes an initial equation.
- It resets a Real that a when-statement assigns only under an `if`, or its alias, to the start value. So that is
  declared `discrete`, and first assigned to itself.
- It generates C that does not compile for a record or a field with a quoted name. So records get plain names, with
  underscores for dots, and a field is quoted only where it has to be.
"""
