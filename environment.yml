# Python, modelica-ddae and OpenModelica with its C compiler, for Linux on x86-64. In a clone:
#   micromamba create --yes --file environment.yml
name: modelica-ddae
channels:
  - conda-forge
  - nodefaults
dependencies:
  - openmodelica=1.27.1
  - python=3.12
  - pip
  - pip:
      - .
