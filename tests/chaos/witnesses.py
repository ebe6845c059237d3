"""An officer who keeps sending, somebody watching each sign, and the judgement on what they saw."""

import contextlib
import itertools
import re
import time
from collections import Counter
from datetime import datetime

from noroshi.appliance.client import NoAnswer, Rejected
from noroshi.appliance.town import KAKOGAWA
from tests.chaos.world import HOLD_S, SHELTERS

EVERY_S = 3
# Broadcast has no way back. At this rate of faults a shelter can be deaf for two minutes together.
VALID_S = 300
# An unlocking that a fault has cut short is taken up again, but no later than this.
RESUMED_S = 60
UNLOCK_EVERY_S = VALID_S + 60
CANCEL = 99

_SHOWN = re.compile(
    r"([-0-9]{10}T[:.0-9]+Z) info +alert played alert=(\S+) town=hall detail=screen"
)
_MARK = re.compile(r"第([0-9]+)号の([0-9]+)版")


def mark_of(alert):
    return tuple(map(int, _MARK.search(alert["text"]["ja"]).groups()))


class Officer:
    def __init__(self, hall, dice):
        self.accepted, self.recorded, self.unlocks = [], [], []
        self._hall, self._dice = hall, dice
        self._numbers, self._standing = itertools.count(1), []

    def work(self, stop):
        while not stop.wait(EVERY_S):
            if time.time() > self.unlocks[-1][0] + UNLOCK_EVERY_S:
                self.unlock()
            elif (chance := self._dice.random()) < 0.45 and self._standing:
                self._change(cancel=chance < 0.15)
            elif chance < 0.5:
                self._send(status="Exercise", key_box="unlock")
            elif sent := self._send(urgent=chance > 0.9):
                self._standing = [*self._standing[-5:], (*sent, 1)]

    def unlock(self):
        self.unlocks.append([time.time(), None])
        self._send(key_box="unlock", area_codes=[SHELTERS["shelter-1"]], title="解錠")
        self.unlocks[-1][1] = time.time() + VALID_S + HOLD_S

    def _change(self, *, cancel):
        number, document, revision = self._standing.pop(self._dice.randrange(len(self._standing)))
        if cancel:
            self._post(f"/api/v1/documents/{document}/cancel", number, CANCEL, {})
        elif self._send(number, revision + 1, updates=document):
            self._standing.append((number, document, revision + 1))

    def _send(self, number=None, revision=1, **fields):
        number = number or next(self._numbers)
        usual = {"category": "Shelter", "status": "Actual", "areas": [KAKOGAWA]}
        body = usual | {"valid_for_s": VALID_S} | fields
        document = self._post("/api/v1/alerts", number, revision, body)
        return document and (number, document)

    def _post(self, path, number, revision, body):
        """As a careful program does: with a key, until there is an answer."""
        body |= {"text": {"ja": f"第{number}号の{revision}版"}}
        for _ in range(600):
            try:
                answer = self._hall.post(path, body, Idempotency_Key=f"{number}.{revision}")
            except (NoAnswer, Rejected) as error:
                if getattr(error, "status", 503) == 422:  # under a wrong clock it cannot sign
                    return None
                assert getattr(error, "status", 503) == 503, error
                time.sleep(0.3)
            else:
                self.accepted.append(answer["id"])
                with contextlib.suppress(NoAnswer, Rejected):
                    self.recorded.append(self._hall.fetch(f"/api/v1/alerts/{answer['id']}/edxl"))
                return answer["document"]
        raise AssertionError("the town hall never came back")


class Watcher:
    def __init__(self, shelter):
        self.newest, self.revived, self._shelter = Counter(), set(), shelter

    def work(self, stop):
        while not stop.wait(0.5):
            with contextlib.suppress(NoAnswer, Rejected):
                page = self._shelter.fetch("/signage").decode()
                for number, revision in sorted((int(a), int(b)) for a, b in _MARK.findall(page))[
                    ::-1
                ]:
                    if revision < self.newest[number]:
                        self.revived.add((number, revision))
                    self.newest[number] = max(revision, self.newest[number])


def fates(world, officer):
    """What became of each accepted alert at each shelter."""
    lists = {
        name: {
            one["id"]: one
            for one in world.clients[name].get("/api/v1/alerts?limit=10000")["alerts"]
        }
        for name in ("hall", *SHELTERS)
    }
    sent = lists.pop("hall")
    found = {("hall", one): "lost" for one in officer.accepted if one not in sent}
    twice = Counter(map(mark_of, sent.values())) - Counter(set(map(mark_of, sent.values())))
    found |= {("hall", one): "twice" for one in twice}
    for shelter in SHELTERS:
        log = world.town.sites[shelter].log.read_text("utf-8", "replace")
        found |= {(f"{shelter}'s log", one): "twice" for one in _shown_again(log)}
    newest_first = sorted(sent.values(), key=mark_of, reverse=True)
    for shelter, held in lists.items():
        settled = set()
        for alert in newest_first:
            fate = _fate(alert, held.get(alert["id"]), shelter, alert["document"] in settled)
            found[shelter, alert["id"]] = fate
            settled |= {alert["document"]} if fate != "lost" else set()
    return found


def _shown_again(log):
    """A store that forgets cannot count. A transaction that is tried again logs twice at once."""
    first = {}
    for time_text, alert in _SHOWN.findall(log):
        at = datetime.fromisoformat(time_text)
        if abs(at - first.setdefault(alert, at)).total_seconds() > 1:
            yield alert


def _fate(alert, copy, shelter, replaced):
    times = copy["presented"] if copy else 0
    if times > 1:
        return "twice"
    if alert["status"] != "Actual" or (alert["title"] == "解錠" and shelter != "shelter-1"):
        return "wrongly presented" if times else "not meant for it"
    if times or (copy and alert["type"] == "Cancel"):
        return "presented" if times else "cancelled before it was presented"
    if replaced:
        return "replaced before it was presented"
    if alert["state"] == "expired" or (alert["state"] == "refused" and "clock" in alert["note"]):
        return f"reported as {alert['state']}"
    return "lost"


def wrong_moves(world, officer):
    def asked(at):
        firsts = (
            min((one for one in world.moves["shelter-1"] if start <= one <= end), default=0)
            for start, end in officer.unlocks
        )
        return any(first <= at <= first + RESUMED_S for first in firsts)

    return [
        (name, str(datetime.fromtimestamp(at).astimezone()))
        for name, times in world.moves.items()
        for at in times
        if name != "shelter-1" or not asked(at)
    ]
