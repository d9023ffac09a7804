<?xml version="1.0" encoding="UTF-8"?>
<dae>
<variables>
<orderedVariables dimension="2"><variablesList>
<variable name="x[1]" variability="continuousState" type="Real">
<attributesValues><initialValue string="1.0"/><stateSelect string="Prefer"/></attributesValues>
</variable>
<variable name="$whenCondition1" variability="discrete" type="Boolean"/>
</variablesList></orderedVariables>
<knownVariables dimension="2"><variablesList>
<variable name="p[1]" variability="parameter" type="Real"><bindExpression string="{1.0}"/></variable>
<variable name="e" variability="parameter" type="enumeration(a, b)"><bindExpression string="M.E.a"/></variable>
</variablesList></knownVariables>
</variables>
<equations dimension="3">
<equation>der(x[1]) = delay(-1, 2.0 * der(x[1]), p[1], p[1]) + M.f(time)</equation>
<equation>$whenCondition1 = sample(1, 0.0, 1.0)</equation>
<whenEquation><whenEquationCondition>$whenCondition1</whenEquationCondition>
<WhenOperator>reinit(x[1], 0.0)</WhenOperator></whenEquation>
<algorithm>algorithm assert(x[1] &gt; 0, "low");</algorithm>
</equations>
<functions><function name="M.f"><ModelicaImplementation>function M.f
input Real u;
output Real y;
algorithm
y := u;
end M.f;</ModelicaImplementation></function></functions>
</dae>
