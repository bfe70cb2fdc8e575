"""Random histories of a zone, and the invariants of `docs/safety.md` that each must keep.

Some invariants compare two histories. A rule that disturbs one first makes a twin, which goes on undisturbed.
"""

import json
from copy import deepcopy
from dataclasses import dataclass

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from tests.fusion.kernel.world import HOME_HZ, OFF, RECEIVERS, SENSORS, TRANSMITTERS, ZONES, World

GREEN = ("ok", "warning")
NOTICE_S = 7
"""By when lost evidence is noticed."""
TWIN_S = 25
PHYSICS_DBM = 3.0
"""Free space allows no transmitter more. One that cannot be heard may restart at that, so that it can be."""
SEVERITY = {"ok": 0, "warning": 1, "unknown": 2, "violation": 2}

transmitters = st.sampled_from(list(TRANSMITTERS))
targets = st.sampled_from([*TRANSMITTERS, "*"])
RING = [name for name in SENSORS if name != "key"]
sensors = st.one_of(
    st.sampled_from([list(SENSORS), ["key"], RING, RING[:1]]), st.lists(st.sampled_from(list(SENSORS)), min_size=1)
)
seconds = st.sampled_from([0, 0, 0, 0, 0, 1, 1, 2, 4, 9])
places = st.sampled_from([(150, -40), (162, -40), (-200, 150), (-200, 120), (300, 60), (-100, -250), (0, 420)])
STOPS = [{"stop": True, "reason": None}, {"stop": True, "v": 2}, {"stop": True, "time": "2027-01-15T08:00:00"}, "STOP"]


class Run:
    """One history: a world, and the fusion that governs it."""

    def __init__(self, world, fusion):
        self.world, self.fusion = world, fusion
        self.permits_dbm, self.permits, self.limits, self.reports = {}, {}, {}, []
        self.muted, self.channels_hz = set(), {}

    def twin(self):
        other = Run(deepcopy(self.world), self.fusion.twin(self.world.now))
        other.permits_dbm, other.permits, other.limits = self.permits_dbm, self.permits, self.limits
        other.muted, other.channels_hz = self.muted, self.channels_hz
        return other

    def pass_a_second(self, is_down=False):
        world = self.world
        for name, said in world.obey(self.permits_dbm | dict.fromkeys(self.muted, OFF), self.channels_hz).items():
            self.fusion.declare(world.now, name, said)
        world.steady_s += 0.5
        self.reports = world.listen()
        for heard in () if is_down else self.reports:
            self.fusion.hear(world.now, heard)
        world.steady_s += 0.5
        if not is_down:
            self.decide()

    def decide(self):
        self.permits, self.limits, has_objected = self.fusion.decide(self.world.now)
        assert not has_objected, "the checker has refused a decision"
        self.muted = {name for name, one in self.permits.items() if "test mute" in one.reason}
        powers_dbm = {n: OFF if one.max_power_dbm is None else one.max_power_dbm for n, one in self.permits.items()}
        channels_hz = {name: one.center_hz for name, one in self.permits.items() if name not in self.muted}
        self.channels_hz = self.channels_hz | channels_hz
        # A permit carries on beneath a test mute, so its return is no rise.
        self.permits_dbm = powers_dbm | {name: self.permits_dbm[name] for name in self.muted}


@dataclass
class Twin:
    run: Run
    relation: str
    """`better` has its evidence and a true clock, `same` differs in nothing that matters, `near` has true fixes."""
    permits_dbm: dict
    limits: dict
    until_s: float
    were_off: frozenset = frozenset()
    has_sent_more: bool = False
    """If so, the other history may truly be in a better state."""


class Histories(RuleBasedStateMachine):
    zones = fusion = None
    tolerance_db = 0.45
    """A smaller cut is not made, so two histories may differ by this much."""
    same_db = 0.0
    """By how much a restart may change a permit."""
    rules_run = 0

    @initialize(settling_s=st.sampled_from([2, 8, 8, 20, 20]), zone=st.sampled_from(list(ZONES)))
    def start(self, settling_s, zone):
        world = World()
        self.run, self.other = Run(world, self.fusion(self.zones[zone], world.now)), None
        self.stopped, self.orders = set(), []
        self.over_s, self.hidden_db, self.vouched_db = dict.fromkeys(RECEIVERS, 0), 0.0, 0.0
        self.unheard_s, self.accepted_db = 0, {}
        self.wait(settling_s)

    # What happens on the air, and what operators do, happens in both histories.

    @rule(wait_s=st.sampled_from([1, 3, 3, 7, 7, 15, 70]))
    def time_passes(self, wait_s):
        self.wait(wait_s)

    @rule(name=transmitters, leak_db=st.sampled_from([0, 0, 3, 12, 25]), wait_s=seconds)
    def leaks(self, name, leak_db, wait_s):
        self.change(name, wait_s, leak_db=leak_db)

    @rule(name=transmitters, stuck_dbm=st.sampled_from([OFF, OFF, 60]), wait_s=seconds)
    def leaves_its_payload_on(self, name, stuck_dbm, wait_s):
        self.change(name, wait_s, stuck_dbm=stuck_dbm)

    @rule(
        name=transmitters,
        obeys=st.sampled_from([True, True, False]),
        dbm=st.sampled_from([60, 35, 5, OFF]),
        wait_s=seconds,
    )
    def wants(self, name, obeys, dbm, wait_s):
        self.change(name, wait_s, obeys=obeys, wanted_dbm=max(dbm, -60))

    @rule(name=transmitters, at=places, wait_s=seconds)
    def moves(self, name, at, wait_s):
        self.change(name, wait_s, at=at)

    @rule(name=transmitters, in_bursts=st.sampled_from([False, False, True]), wait_s=seconds)
    def sends_in_bursts(self, name, in_bursts, wait_s):
        self.change(name, wait_s, in_bursts=in_bursts)

    @rule(stranger=st.sampled_from([None, None, ((250, 100), 55), ((-100, -100), 65)]), wait_s=seconds)
    def a_stranger_comes_or_goes(self, stranger, wait_s):
        for run in self.runs():
            run.world.stranger = stranger
        self.wait(wait_s)

    @rule(
        whom=targets,
        flaw=st.sampled_from([None, None, *STOPS]),
        error_s=st.sampled_from([0, -900, 900]),
        wait_s=seconds,
    )
    def an_operator_stops(self, whom, flaw, error_s, wait_s):
        self.order(whom, flaw or {"stop": True, "time": self.unique_time_s() + error_s})
        self.stopped.add(whom)
        self.wait(wait_s)

    @rule(error_s=st.sampled_from([0, -900, 900]), wait_s=seconds)
    def an_operator_releases(self, error_s, wait_s):
        for target in sorted(self.stopped):
            self.order(target, {"stop": False, "time": self.unique_time_s() + error_s})
        self.stopped.clear()
        self.wait(wait_s)

    @rule(age=st.integers(0, 5), is_retained=st.booleans(), wait_s=seconds)
    def an_old_release_comes_again(self, age, is_retained, wait_s):
        for target, payload in [one for one in self.orders if b"false" in one[1]][-1 - age :][:1]:
            for run in self.runs():
                run.fusion.order(run.world.now, target, payload, is_retained)
        self.wait(wait_s)

    @rule(subject=st.sampled_from([(None, None), ("key", None), ("e", None), (None, "t1")]), wait_s=seconds)
    def an_operator_accepts(self, subject, wait_s):
        """Whoever accepts a fault answers for what it hides."""
        world, self.other = self.run.world, None
        hidden_db = [
            *world.falls_db.values(),
            *(100 for _ in world.faults),
            *(r.leak_db for r in world.radios.values()),
        ]
        is_loud = world.stranger or any(radio.stuck_dbm > OFF for radio in world.radios.values())
        self.vouched_db = max(self.vouched_db, *hidden_db, 100 * bool(is_loud), self.hidden_db)
        for name, fall_db in world.falls_db.items():
            if subject[0] in (None, name) and fall_db < 200:
                self.accepted_db[name] = max(fall_db, self.accepted_db.get(name, 0))
        self.run.fusion.accept(world.now, *subject)
        self.wait(wait_s)

    @rule(
        name=transmitters, finding=st.sampled_from(["likely", "named", "suspect", "stranger", "power"]), wait_s=seconds
    )
    def diagnosis_finds(self, name, finding, wait_s):
        for run in self.runs():
            run.fusion.diagnose(run.world.now, name, finding)
        self.wait(wait_s)

    @rule(wait_s=seconds)
    def all_sensors_are_mended(self, wait_s):
        self.run.world.faults, self.run.world.falls_db, self.other = {}, {}, None
        self.wait(wait_s)

    @rule(down_s=st.sampled_from([0, 2, 10]), wait_s=seconds)
    def fusion_crashes(self, down_s, wait_s):
        self.other = None
        for second in range(down_s):
            self.run.permits_dbm, kept_dbm = {} if second >= 3 else self.run.permits_dbm, self.run.permits_dbm
            self.run.pass_a_second(is_down=True)
            self.run.permits_dbm = kept_dbm
        self.run.fusion.restart(self.run.world.now, is_crash=True)
        self.wait(wait_s)

    # These disturb one history and not its twin.

    @rule(names=sensors, fault=st.sampled_from(["silent", "late", "clipping", "lossy", "uncalibrated"]), wait_s=seconds)
    def sensors_fail(self, names, fault, wait_s):
        self.fork("better")
        self.run.world.faults = dict.fromkeys(names, fault) | self.run.world.faults
        self.wait(wait_s)

    @rule(names=sensors, fall_db=st.sampled_from([2, 4, 8, 20, 200]), wait_s=seconds)
    def sensors_hear_less(self, names, fall_db, wait_s):
        self.fork("better")
        falls_db = self.run.world.falls_db
        falls_db |= {name: max(fall_db, falls_db.get(name, 0)) for name in names}
        self.wait(wait_s)

    @rule(jump_s=st.sampled_from([-7200, -30, 30, 6 * 3600]), wait_s=seconds)
    def the_wall_clock_jumps(self, jump_s, wait_s):
        self.fork("better")
        self.run.world.jumped_s += jump_s
        self.wait(wait_s + 1)

    @rule(name=transmitters, error_m=st.sampled_from([(0.03, 0), (0, -1.5), (-3, 0), (2, 2)]), wait_s=seconds)
    def a_fix_wanders(self, name, error_m, wait_s):
        self.fork("near")
        self.run.world.radios[name].fix_error_m = error_m
        self.wait(min(wait_s, 2) + 1)
        self.other = None

    @rule(how=st.sampled_from(["ticks", "reload", "doubles"]), wait_s=seconds)
    def nothing_really_happens(self, how, wait_s):
        self.wait(1)
        self.fork("same")
        run = self.run
        for _ in range(3 * (how == "ticks")):
            run.decide()
        if how == "reload":
            run.fusion.restart(run.world.now)
        for heard in run.reports * (how == "doubles"):
            run.fusion.hear(run.world.now, heard)
        self.wait(wait_s)

    def runs(self):
        return [self.run, self.other.run] if self.other else [self.run]

    def fork(self, relation):
        run = self.run
        self.other = Twin(run.twin(), relation, run.permits_dbm, run.limits, run.world.steady_s + TWIN_S)

    def change(self, name, wait_s, **changes):
        for run in self.runs():
            vars(run.world.radios[name]).update(changes)
        self.wait(wait_s)

    def unique_time_s(self):
        return self.run.world.now.wall_s + len(self.orders) / 100

    def order(self, target, content):
        self.orders.append((target, json.dumps(content).encode()))
        for run in self.runs():
            run.fusion.order(run.world.now, *self.orders[-1])

    def wait(self, wait_s):
        Histories.rules_run += 1
        for _ in range(wait_s):
            before_dbm = self.run.permits_dbm
            self.other = self.other if self.other and self.run.world.steady_s < self.other.until_s else None
            for run in self.runs():
                run.pass_a_second()
            self.note_what_cannot_be_known()
            self.check_limits(before_dbm)
            self.check_stops()
            if self.other:
                self.check_twin(self.other)

    def note_what_cannot_be_known(self):
        """A fall hides as much of a rise. Deafness shows only by a pilot that should have been heard, and
        nothing is heard of a fallback channel.
        """
        world, radios = self.run.world, self.run.world.radios.values()
        is_loud = world.stranger or any(radio.stuck_dbm > OFF for radio in radios)
        rise_db = max(100 * bool(is_loud), *(radio.leak_db for radio in radios))
        is_sounding = any(radio.set_dbm > -10 and radio.is_steady_here for radio in radios)
        self.unheard_s = (self.unheard_s + is_sounding) * (200 in world.falls_db.values())
        falls_db = [db for db in world.falls_db.values() if db < 200 or (self.unheard_s < NOTICE_S and not is_sounding)]
        away_db = [radio.leak_db for radio in radios if radio.center_hz != HOME_HZ]
        self.hidden_db = max(self.hidden_db, *away_db, min(rise_db, max(falls_db, default=0)))

    def check_limits(self, before_dbm):
        run, slack_db = self.run, self.hidden_db + self.vouched_db
        radios = run.world.radios.values()
        can_be_seen = all(radio.set_dbm > OFF and radio.is_steady_here for radio in radios if radio.leak_db)
        risen = [
            name for name, dbm in before_dbm.items() if run.permits_dbm[name] > dbm and run.channels_hz[name] == HOME_HZ
        ]
        for name, shown in run.limits.items():
            if not shown.protected:
                continue
            assert shown.state not in GREEN or (shown.margin_db or 0) >= 0, f"I1: {name} is over, and shown as kept"
            is_over = run.world.true_dbm(name, run.permits_dbm, run.channels_hz) > RECEIVERS[name][1] + slack_db
            self.over_s[name] = self.over_s[name] + 1 if is_over and shown.state in GREEN else 0
            assert self.over_s[name] <= NOTICE_S, f"I1: {name} is truly over, and still shown as kept"
            for one in (one for one in risen if run.world.radios[one].wanted_dbm > 30):
                assert shown.state != "violation", f"I1: the permit of {one} rises while {name} is over"
                assert not (is_over and can_be_seen), (
                    f"I4: the permit of {one} rises into room at {name} that is not free"
                )

    def check_stops(self):
        for name, permit in self.run.permits.items():
            assert permit.by_operator == bool({name, "*"} & self.stopped), (
                f"I5: the last order to {name} is not in force"
            )
            is_outside = self.run.world.radios[name].at == (0, 420)
            assert permit.max_power_dbm is None or not (permit.by_operator or is_outside), f"I5: {name} is not stopped"

    def check_twin(self, twin):
        run, other = self.run, twin.run
        # A sensor that was accepted while it read low, and then mended, may go back to what was accepted.
        back_db = max((min(db, self.accepted_db.get(name, 0)) for name, db in run.world.falls_db.items()), default=0)
        slack_db = self.tolerance_db + self.hidden_db + back_db
        for name, dbm in run.permits_dbm.items():
            other_dbm = other.permits_dbm[name]
            twin.were_off |= {name} if OFF in (dbm, twin.permits_dbm[name]) else set()
            restart_dbm = PHYSICS_DBM if name in twin.were_off else OFF
            twin.has_sent_more |= other.world.radios[name].set_dbm > run.world.radios[name].set_dbm
            if twin.relation == "better" and run.channels_hz[name] == other.channels_hz[name] == HOME_HZ:
                assert dbm <= max(twin.permits_dbm[name], other_dbm, restart_dbm) + slack_db, (
                    f"I2: the permit of {name} is higher"
                )
            elif twin.relation == "near":
                assert dbm == other_dbm or abs(dbm - other_dbm) <= 1, f"I3: the permit of {name} differs"
            elif twin.relation == "same":
                assert dbm == other_dbm or abs(dbm - other_dbm) <= self.same_db, f"I6: the permit of {name} differs"
        for name, shown in run.limits.items():
            state, other_state = SEVERITY[shown.state], SEVERITY[other.limits[name].state]
            assert shown.protected >= other.limits[name].protected, f"I5: the hours of {name} have ended early"
            if twin.relation == "better" and not (self.hidden_db or twin.has_sent_more):
                assert state >= min(other_state, SEVERITY[twin.limits[name].state]), f"I2: {name} is shown better"
            elif twin.relation == "near":
                assert (state < 2) <= (other_state < 2), f"I3: a hold at {name} is cleared"
            elif twin.relation == "same":
                assert state == other_state, f"I6: the state of {name} differs"
