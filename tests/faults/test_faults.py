from tests.faults.rig import Rig


def test_through_random_faults_no_report_stop_or_leak_is_lost_and_the_beacon_needs_its_permit(tmp_path, program):
    outcome = Rig(tmp_path, program("mosquitto"), muting_s=1).run(faults=8, seed=1, together=4)
    assert (outcome.missing, outcome.doubled, outcome.sent_without_permit_s) == (0, 0, 0)
    assert [name for name in outcome.witnessed if name.startswith("lost")] == []
    assert (outcome.from_spools > 10, outcome.lapses > 0, outcome.witnessed["stop"] > 0) == (True, True, True)
