"""A shelter with no line checks households in, and one ferry contact takes them to headquarters."""

import time

from benchmarks.rig import new_town, report, timed, weights
from noroshi.appliance.setting_up import receiver_key
from noroshi.appliance.town import wait_for


def measure(households):
    with new_town() as town:
        town.add("backend", ["backend"])
        town.start("backend")
        ends = [town.free_address(), town.free_address()]
        hall = town.add("hall", ["town-hall"], dtn_listen=ends[0])
        hall.append("[fleet]")
        key, aerial = receiver_key(hall.settings, "gym"), [town.free_address("udp")]
        gym = town.add(
            "gym", ["shelter"], reports=True, inputs=aerial, dtn_listen=ends[1], answer_key=key
        )
        gym.append("[check_in]")
        town.add("ferry", ["ferry"], dtn_listen=town.free_address(), peers=ends)
        town.start("hall")
        hall.client.post("/api/v1/fleet", b"gym")
        town.backend.stop()
        del town.sites["backend"]
        town.start("gym")
        desk, headquarters = gym.client, hall.client
        each = [
            timed(desk.post, "/api/v1/roster", {"name": f"世帯{number}", "phone": str(number)})
            for number in range(households)
        ]

        def arrived():
            time.sleep(households / 5000)
            return len(headquarters.get("/api/v1/roster")["households"]) == households

        town.start("ferry")
        report(
            f"{households} households",
            check_in_s=sum(each) / households,
            by_ferry_s=timed(wait_for, arrived, "the roster", 600),
            page_s=timed(headquarters.fetch, "/roster"),
            mb=weights(town),
        )


if __name__ == "__main__":
    for size in 500, 5000:
        measure(size)
