"""The invariants over random histories: many on the bare kernel, and fewer on all of fusion."""

import json
from functools import cache

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test
from pydantic import ConfigDict, TypeAdapter

from fusion.kernel.state import State
from fusion.kernel.step import Kernel
from rdz import load_zone
from tests.fusion.kernel.histories import Histories
from tests.fusion.kernel.stand_in import BareKernel
from tests.fusion.kernel.whole_fusion import WholeFusion
from tests.fusion.kernel.world import ZONES
from tests.properties import ROUNDS


def histories_on(fusion, folder):
    zones = {}
    for name, text in ZONES.items():
        (folder / "zone.yaml").write_text(text)
        zones[name] = load_zone(folder / "zone.yaml")
    # A real model is fitted anew after a restart, and moves a little with each report that is lost.
    slack = {"same_db": 1.0, "tolerance_db": 1.1} if fusion is WholeFusion else {}
    return type("Histories", (Histories,), {"zones": zones, "fusion": fusion} | slack)


def run_histories(machine, number, count):
    """A failing history is printed as it was drawn, since shrinking one takes minutes."""
    how = settings(max_examples=count, stateful_step_count=40, database=None, deadline=None, phases=[Phase.generate])
    run_state_machine_as_test(seed(number)(machine), settings=settings(how, suppress_health_check=[*HealthCheck]))


@cache
def adapter_for(kind):
    return TypeAdapter(tuple[kind], config=ConfigDict(ser_json_inf_nan="constants"))


@pytest.mark.slow
@pytest.mark.parametrize("number", range(4))
def test_the_kernel_keeps_its_invariants(tmp_path, number):
    run_histories(histories_on(BareKernel, tmp_path), number, 20 * ROUNDS)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(2))
def test_all_of_fusion_keeps_them_with_the_real_estimator(tmp_path, number):
    run_histories(histories_on(WholeFusion, tmp_path), number, 4 * ROUNDS)


@pytest.mark.slow
def test_folding_the_logged_events_gives_the_logged_decisions(tmp_path):
    class Folded(histories_on(BareKernel, tmp_path)):
        def teardown(self):
            if not hasattr(self, "run"):
                return
            kernel = Kernel(self.run.fusion.kernel.site, State())
            for now, event, decision in self.run.fusion.log:
                adapter = adapter_for(type(event))
                (read,) = adapter.validate_python(json.loads(adapter.dump_json((event,))))
                assert kernel.step(now, read) == decision

    run_histories(Folded, 0, 6 * ROUNDS)
