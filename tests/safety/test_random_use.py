"""Every command and fault in random order. `tools.scenarios` runs more seeds."""

import pytest

from armctl.formats.presets import presets
from tools.scenarios import ARMS, run_scenario


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("arm", ARMS)
def test_random_use_breaks_no_promise(arm, seed):
    run_scenario(arm, seed)


@pytest.mark.parametrize("arm", sorted(presets().keys() - set(ARMS)))
def test_random_use_of_every_other_preset(arm):
    run_scenario(arm, seed=0, steps=8)
