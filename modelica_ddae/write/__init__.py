"""Writers: a scalar flat model in, Modelica or Base Modelica text out."""
