from tests.faults import Rig


def test_through_random_faults_no_report_is_lost_and_the_beacon_needs_its_permit(tmp_path, mosquitto):
    outcome = Rig(tmp_path, mosquitto, muting_s=1).run(faults=5, seed=5, together=3)
    assert (outcome.missing, outcome.doubled, outcome.sent_without_permit_s) == (0, 0, 0)
    assert (outcome.from_spools > 10, outcome.lapses > 0) == (True, True)
