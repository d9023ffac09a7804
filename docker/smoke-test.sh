#!/bin/sh
# Reduces, simulates and exports a model of library components, in a folder of its own.
#
#   docker/smoke-test.sh                 in the image that $IMAGE names, by default modelica-ddae
#   docker/smoke-test.sh modelica-ddae   with that command, and no Docker
set -eu

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
trap 'exit 130' INT TERM
cd "$folder"
if [ $# -eq 0 ]; then
  set -- docker run --rm --init --network none --user "$(id -u):$(id -g)" --volume "$folder:/work" \
    "${IMAGE:-modelica-ddae}"
fi

fail() {
  echo "The smoke test failed: $1" >&2
  exit 1
}

cat > Smoke.mo <<'MODEL'
model Smoke "The input that makes a lag with dead time follow a sine"
  Modelica.Blocks.Continuous.FirstOrder lag(T = 2);
  Modelica.Blocks.Nonlinear.FixedDelay pipe(delayTime = 0.5);
equation
  connect(lag.y, pipe.u);
  pipe.y = sin(time);
  annotation(uses(Modelica(version = "4.1.0")));
end Smoke;
MODEL

"$@" doctor || fail "doctor"
"$@" reduce Smoke.mo -o Reduced.mo || fail "reduce"
grep -q '__DDAE(.*shift' Reduced.mo || fail "no equation was shifted"

"$@" simulate Smoke.mo --engine omc --variables lag.u -o result.csv || fail "simulate"
awk -F , 'NR > 1 { rows++; off = $2 - sin($1 + 0.5) - 2*cos($1 + 0.5); if (off*off < 1e-8) right++ }
  END { exit !(rows > 100 && right == rows) }' result.csv || fail "lag.u is not sin(time + 0.5) + 2*cos(time + 0.5)"

"$@" fmu Smoke.mo -o Smoke.fmu || fail "fmu"
[ -s Smoke.fmu ] || fail "there is no FMU"
[ -z "$(find . ! -user "$(id -u)")" ] || fail "an output belongs to another user"
echo "The smoke test passed."
