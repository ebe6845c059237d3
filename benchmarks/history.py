"""Sites that have a year behind them, at 100 alerts a day, beside a tenth of that."""

import os
import uuid
from datetime import UTC, datetime, timedelta

from benchmarks.rig import build, delays, draft, new_town, report, summary, timed, weights
from noroshi.actors.store import audit, tables
from noroshi.appliance.setting_up import open_store

A_DAY = 100


def lengthen(site, days, template):
    """Copies of what one real alert has left in the store."""
    with open_store(site.settings) as db:
        message = db.execute(tables.messages.select().where(tables.messages.c.id == template)).one()
        steps = audit.search(db, audit.Search(alert=template), 0, 100)
        its = {
            table: db.execute(table.select().where(table.c.seq == message.seq)).all()
            for table in (tables.originals, tables.cues, tables.deliveries)
        }
        add, now = tables.messages.insert().returning(tables.messages.c.seq), datetime.now(UTC)
        for number in range(days * A_DAY):
            identifier = str(uuid.uuid4())
            at = now - timedelta(days=days - number / A_DAY, hours=1)

            def aged(row, at=at):
                values = row._asdict()
                return {k: at if isinstance(v, datetime) else v for k, v in values.items()}

            values = aged(message) | {"id": identifier, "document": identifier}
            del values["seq"]
            seq = db.scalar(add, values)
            for table, rows in its.items():
                for row in rows:
                    db.execute(table.insert(), aged(row) | {"seq": seq})
            for step in steps:
                audit.append(db, at, step.role, step.event, alert=identifier, town=step.town)


def measure(days):
    with new_town() as town:
        build(town)
        template = town.sites["hall"].client.post("/api/v1/alerts", draft(key_box="unlock"))["id"]
        delays(town, range(3))
        town.close()
        for site in town.sites.values():
            lengthen(site, days, template)
        os.sync()
        start_s = max(timed(town.start, name) for name in town.sites)
        hall = town.sites["hall"].client
        report(
            f"{days} days of history",
            start_s=start_s,
            **summary(delays(town, range(30), key_box="unlock"), "alert_"),
            list_s=timed(hall.get, "/api/v1/alerts"),
            console_s=timed(hall.fetch, "/console"),
            search_s=timed(hall.get, "/api/v1/log?text=absent"),
            mb=weights(town),
            store_mb=(town.sites["hall"].settings.data_dir / "noroshi.db").stat().st_size // 10**6,
        )


if __name__ == "__main__":
    for length in 36, 365:
        measure(length)
