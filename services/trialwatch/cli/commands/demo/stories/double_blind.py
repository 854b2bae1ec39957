"""The made-up drug trial: a liver injury pauses it, and everyone does their part without losing the blind."""

from datetime import UTC, datetime, timedelta
from typing import Any

from trialwatch.cli.commands.demo.simulated import Event, Simulation
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.cli.output import say

_SITES = ("01", "02")
_KITS_OF_EACH_ARM = 30  # at each site
_ENROLLED_AT_THE_PAUSE = 12
_LIVER_TESTS = {"ALT": ("U/L", 7, 40), "AST": ("U/L", 10, 40), "BILI": ("umol/L", 3, 21), "ALP": ("U/L", 40, 120)}
_MILD_EVENTS = (
    ("Headache", "Nervous system disorders"),
    ("Nausea", "Gastrointestinal disorders"),
    ("Common cold", "Infections and infestations"),
)


class _Clinics:
    """The sites and their participants. Only made-up biology reads `arms`: no site is ever told one."""

    def __init__(self, demo: DemoTrial, world: Simulation) -> None:
        self.demo, self.world, self.arms = demo, world, dict[str, str]()
        self.kits: list[dict[str, str]] = []
        self.given: list[tuple[str, str, str]] = []  # participant, site and kit

    def supply(self) -> None:
        places = [(arm, site) for arm in ("active", "placebo") for site in _SITES] * _KITS_OF_EACH_ARM
        self.world.random.shuffle(places)
        common = {"batch": "B17", "expiry": str(self.world.today + timedelta(weeks=150))}
        self.kits = [
            {"number": str(it), "arm": arm, "site": site} | common for it, (arm, site) in enumerate(places, 1001)
        ]
        self.demo.post("pharmacist", "kits", self.kits)

    def admit(self, count: int) -> None:
        """Two a week."""
        happened = []
        for _ in range(count):
            self._admit_one(_SITES[len(self.given) % len(_SITES)])
            happened += self.world.wait(3.5)
        self.demo.report(happened)

    def injure_a_liver(self) -> str:
        """Of the latest participant on the drug at the site that the demo's `site` member works at."""
        participant = [it for it, site, _ in self.given if site == "01" and self.arms[it] == "active"][-1]
        self.world.call_off(participant, "dosing")
        self._test_liver(participant, 1, ALT=412, AST=176, BILI=58)
        self.demo.report(self.world.wait(1))
        return participant

    def admit_to_hospital(self, participant: str) -> dict[str, str]:
        """Returns what names the case."""
        self.world.happens(
            participant,
            "adverse_event",
            1,
            id=(event := f"{participant}-liver"),
            term="Drug-induced liver injury",
            organ_class="Hepatobiliary disorders",
            grade=3,
            serious=True,
            criteria=["hospitalisation"],
            relation="possible",
            narrative="Simulated: jaundice and nausea. Admitted, and the tablets were stopped.",
        )
        self.demo.report(self.world.wait(1))
        return {"participant": participant, "event": event}

    def _admit_one(self, site: str) -> None:
        world, draw = self.world, self.world.random
        baseline = {"age": draw.randint(21, 74), "sex": draw.choice(["female", "male"])}
        asked = {"participant": world.next_participant, "site": site, "baseline": baseline}
        code = self.demo.post("edc", "allocations", asked)["code"]
        participant = world.enrol(site=site, baseline=baseline, code=code)
        self.given.append((participant, site, code))
        self.arms[participant] = next(kit["arm"] for kit in self.kits if kit["number"] == code)
        self._test_liver(participant, 0)
        for day in (1 / 24, 83):  # the first dose and the last
            world.happens(participant, "dosing", day, amount=2, unit="tablets")
        self._test_liver(participant, 28)
        for term, organ_class in _MILD_EVENTS:
            if world.chance(0.15):
                found = {"term": term, "organ_class": organ_class, "grade": draw.randint(1, 2), "serious": False}
                world.happens(participant, "adverse_event", draw.randint(1, 80), relation="unrelated", **found)
        world.outcome(participant, "response", 84, world.chance(0.7 if self.arms[participant] == "active" else 0.25))

    def _test_liver(self, participant: str, days: float, **abnormal: int) -> None:
        for analyte, (unit, lower, upper) in _LIVER_TESTS.items():
            value = abnormal.get(analyte) or self.world.random.randint(lower, upper)
            result: Event = {"analyte": analyte, "value": value, "lower_limit": lower, "upper_limit": upper}
            self.world.happens(participant, "laboratory", days, unit=unit, **result)


def double_blind(demo: DemoTrial) -> None:
    clinics = _Clinics(demo, world := Simulation(seed=1))
    clinics.supply()
    say(f"The pharmacist loads a list of {len(clinics.kits)} kits. Sites are given a kit's number, and never an arm:")
    clinics.admit(_ENROLLED_AT_THE_PAUSE)
    say(", ".join(f"{participant} gets kit {kit}" for participant, _, kit in clinics.given[:3]) + ", ...", indent=2)

    participant = clinics.injure_a_liver()
    say(f"The laboratory reports liver tests for {participant}. The trial pauses, and the safety monitor is called:")
    demo.show_decisions()
    demo.show_latest_mail("safety_monitor")

    case = clinics.admit_to_hospital(participant)
    say("The next day they are in hospital, and the site reports a serious event.")
    demo.show_decisions()
    _assess(demo, case)
    _break_the_code(demo, participant)
    _report(demo, case, world)
    _resume(demo)

    clinics.admit(demo.max_participants - _ENROLLED_AT_THE_PAUSE)
    demo.report(world.wait(100))
    say(f"It goes on to {len(clinics.given)} participants. Only the unblinded see the rules that count by arm:")
    demo.show_decisions(quiet_rules=("infections",))
    _list_the_year(demo, world.start.year)
    _release(demo)


def double_blind_until_paused(demo: DemoTrial) -> None:
    """The same trial, paused today, with a case for a visitor to assess."""
    today = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    clinics = _Clinics(demo, Simulation(seed=1, start=today - timedelta(days=3.5 * _ENROLLED_AT_THE_PAUSE + 2)))
    clinics.supply()
    clinics.admit(_ENROLLED_AT_THE_PAUSE)
    clinics.admit_to_hospital(clinics.injure_a_liver())


def _assess(demo: DemoTrial, case: dict[str, str]) -> None:
    question, answer = "Is there another cause, such as viral hepatitis?", "No. Serology and ultrasound are normal."
    demo.post("safety_monitor", "cases/questions", case | {"text": question})
    say(f"The monitor asks: {question}")
    demo.post("site", "cases/answers", case | {"question": 1, "text": answer})
    say(f"The site answers: {answer}")
    say(f"Expectedness is proposed from the protocol: {_read(demo, case)['case']['proposal']['reason']}")
    demo.sign("safety_monitor", "cases/assessments", case | {"cause": "probable", "expected": False})
    assessed = _read(demo, case)["case"]
    days = (datetime.fromisoformat(assessed["due_at"]) - datetime.fromisoformat(assessed["received_at"])).days
    say(f"The monitor signs it as probably related and unexpected. That is a SUSAR, to be reported in {days} days.")


def _break_the_code(demo: DemoTrial, participant: str) -> None:
    why = {"participant": participant, "reason": "Simulated: the liver unit must know what was taken."}
    say(f"The site's doctor breaks the code, and alone is told: {demo.post('site', 'unblindings', why)['arm']}.")
    say("The monitor, the DSMB and the sponsor learn only that it happened.", indent=2)


def _report(demo: DemoTrial, case: dict[str, str], world: Simulation) -> None:
    shown = demo.post("safety_monitor", "case-unblindings", case | {"reason": "Simulated: it must be reported."})
    say(f"To report the SUSAR, the monitor unblinds that one case: {shown['arm']}.")
    demo.download("safety_monitor", "cases/sheet", "case-sheet.pdf", case)
    sent = {"kind": "initial", "sent_at": world.now, "recipients": ["Regulator", "Ethics committee"]}
    demo.post("safety_monitor", "cases/reports", case | sent)
    say("The monitor sends it, as trialwatch sends nothing to a regulator, and records when and to whom.")


def _resume(demo: DemoTrial) -> None:
    demo.show_what_the_sponsor_sees()
    say("The DSMB reviews the case and recommends going on. The sponsor accepts, and both sign.")
    for rule in ("hys_law", "grave_event"):
        demo.advise("resume", rule, "one liver injury, which is mending. It does not outweigh going on.")
    held = {name for hold in demo.items("site", "dosing-holds") for name in hold["participants"]}
    enrolment = demo.status("site")["enrolment"]
    say(f"Enrolment is {enrolment}, and dosing stays on hold only for {', '.join(sorted(held))}.", indent=2)


def _list_the_year(demo: DemoTrial, year: int) -> None:
    # The year's data were all recorded today, so today is the data lock point.
    period = {"start": f"{year}-01-01", "end": f"{year}-12-31", "lock_point": str(datetime.now(UTC).date())}
    say("The monitor takes the listings for the annual safety report.")
    demo.download("safety_monitor", "annual-listing/pdf", "annual-listing.pdf", period)
    demo.download("safety_monitor", "annual-listing/csv", "annual-reactions.csv", period | {"table": "reactions"})


def _release(demo: DemoTrial) -> None:
    say("The data manager signs the database lock. Then the sponsor signs the release of the blind.")
    demo.decide("data_manager", "lock", "all data are in.")
    demo.decide("sponsor", "unblind", "the database is locked.")
    arms = [it["arm"] for it in demo.items("sponsor", "arms")]
    say(
        f"The sponsor now sees that {arms.count('active')} had the drug, and {arms.count('placebo')} placebo.", indent=2
    )


def _read(demo: DemoTrial, case: dict[str, str]) -> Any:
    return demo.get("safety_monitor", "cases/case", case).json()
