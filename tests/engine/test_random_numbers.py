"""The standard library's random number generators."""

import numpy as np
import pytest

import modelica_ddae
from modelica_ddae.messages.errors import InputError
from modelica_ddae.standard_library import random_numbers

MODEL = """model Noise
  function draw input Integer old[2]; output Real y; output Integer new[2];
  external "C" ModelicaRandom_xorshift64star(old, new, y); end draw;
  discrete Real y(start = 0, fixed = true); Integer state[2](start = {1, 0}, each fixed = true);
equation
  when sample(0.25, 10) then (y, state) = draw(pre(state)); end when;
end Noise;"""
AFTER_ONE = (2**25 + 1) * 2685821657736338717 % 2**64  # the shifts make 2^25 + 1 of the word 1


def test_a_model_draws_its_first_number(tmp_path):
    (tmp_path / "Noise.mo").write_text(MODEL)
    result = modelica_ddae.simulate(tmp_path / "Noise.mo", stop_time=1)
    assert AFTER_ONE < 2**63
    assert result["y"][-1] == 0.5 + AFTER_ONE / 2**64
    assert result["state[1]"][-1] % 2**32 == AFTER_ONE % 2**32


@pytest.mark.parametrize(("name", "size"), [("xorshift64star", 2), ("xorshift128plus", 4), ("xorshift1024star", 33)])
def test_the_numbers_are_uniform_and_the_states_fit_an_integer(name, size):
    state, numbers = [*range(1234567, 1234567 + size - size % 2), *[0] * (size % 2)], []
    for _ in range(4000):
        number, state = getattr(random_numbers, name)(state)
        numbers.append(number)
        assert len(state) == size
        assert -(2**31) <= min(state) <= max(state) < 2**31
    counts, _ = np.histogram(numbers, 10, (0, 1))
    assert counts.sum() == 4000
    assert np.abs(counts - 400).max() < 4 * 19  # standard deviations


def test_the_hidden_state_has_to_be_set_with_the_same_key():
    state = [*range(1, 33), 0]
    random_numbers.set_hidden_state(state, 7)
    first, following = random_numbers.xorshift1024star(state)
    drawn = [random_numbers.draw_from_hidden_state(7) for _ in range(2)]
    assert drawn == [first, random_numbers.xorshift1024star(following)[0]]
    with pytest.raises(InputError, match="before its state is set"):
        random_numbers.draw_from_hidden_state(8)
