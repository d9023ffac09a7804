# Copy to .github/workflows/. In a project of your own, install modelica-ddae from its git URL, at a fixed commit.
name: Models
on: [push, pull_request]
permissions:
  contents: read

jobs:
  models:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    env:
      MODELS: example_models/DeadTimeInverse.mo example_models/HybridPendulum.mo example_models/Population.mo
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: pip install .
      - run: modelica-ddae analyze ${{ env.MODELS }} --jobs 0 --json -o build/ --html build/
      - run: modelica-ddae reduce ${{ env.MODELS }} --jobs 0 --strict -o build/
      - run: modelica-ddae verify ${{ env.MODELS }} --jobs 0
      - uses: actions/upload-artifact@v6
        if: always() # the reports say why a model was refused
        with:
          name: models
          path: build/

  omc:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    defaults:
      run:
        shell: bash -el {0} # a login shell activates the environment
    steps:
      - uses: actions/checkout@v6
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-file: environment.yml
      - run: omc docker/library.mos # only for models that use the Modelica Standard Library
      - run: modelica-ddae doctor
      - run: modelica-ddae reduce example_models/DeadTimeInverse.mo --strict --check -o build/
      - run: modelica-ddae fmu example_models/DeadTimeInverse.mo -o build/
      - uses: actions/upload-artifact@v6
        with:
          name: checked-by-omc
          path: build/

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - run: docker build --file docker/Dockerfile --tag modelica-ddae .
      - run: docker/smoke-test.sh
      - run: >-
          docker run --rm --user "$(id -u):$(id -g)" --volume "$PWD:/work" modelica-ddae
          fmu example_models/BlockDiagramInverse.mo -o build/
      - uses: actions/upload-artifact@v6
        with:
          name: fmus
          path: build/*.fmu
