"""From the POST until 30 s of speech is at the shelter: after a preview, and from cold text."""

import statistics
import time

from benchmarks.rig import airtime_s, build, draft, new_town, report, weights
from noroshi.actors.store.tables import messages
from noroshi.appliance.setting_up import open_store

TIMES = 3
WORDS = (
    "加古川の水位が上がり、あふれるおそれが高まっています。"
    "尾上町と別府町の皆さんは、直ちに避難してください。"
    "お年寄りや体の不自由な人には、声をかけてください。"
    "避難所は、尾上公民館と別府小学校です。"
    "外へ出るのが危険なときは、建物の二階より上へ移ってください。これは第{}報です。"
)


def speech_at(town, name):
    with open_store(town.sites[name].settings) as db:
        return db.execute(messages.select().where(messages.c.speech_for.is_not(None))).all()


def one(town, number, *, previewed, times=1):
    """Its time, the airtime of its text and speech, and the speech's length."""
    hall, shelter = town.sites["hall"].client, town.sites["shelter"]
    body = draft(text={"ja": WORDS.format(number) * times}, speech=True, valid_for_s=9 * times)
    if previewed:
        hall.post("/api/v1/previews", body)
    had, start = shelter.log.read_text("utf-8").count("alert received"), time.time()
    identifier = hall.post("/api/v1/alerts", body)["id"]
    while shelter.log.read_text("utf-8").count("alert received") < had + 2:
        assert time.time() < start + 30 * times, "the speech never came"
        time.sleep(0.05)
    speech = max(speech_at(town, "shelter"), key=lambda row: row.seq)
    length_s = hall.post("/api/v1/previews", body)["speech"]["ja"]["seconds"]
    time.sleep(max(0, start + 9 - time.time()))
    airtime = airtime_s(town, identifier) + airtime_s(town, speech.id)
    return speech.received_at.timestamp() - start, airtime, length_s


def main():
    with new_town() as town:
        build(town)
        report("speech, with the voice not yet loaded", seconds=one(town, 99, previewed=False)[0])
        for previewed, work, target in (True, "previewed", "1.2 x airtime"), (False, "cold", "5 s"):
            runs = [one(town, 10 * previewed + at + 1, previewed=previewed) for at in range(TIMES)]
            seconds, airtime, length_s = map(statistics.median, zip(*runs, strict=True))
            figures = {"median_s": seconds, "airtime_s": airtime, "ratio": seconds / airtime}
            report(f"speech, {work}", target=target, **figures, speech_s=length_s)
        report("MB with a voice", target=400, hall=weights(town)["hall"])
        seconds, airtime, length_s = one(town, 98, previewed=False, times=10)
        report(
            "speech, cold, ten times",
            seconds=seconds,
            airtime_s=airtime,
            speech_s=length_s,
            hall_mb=weights(town)["hall"],
        )


if __name__ == "__main__":
    main()
