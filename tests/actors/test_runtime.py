import asyncio
import contextlib
import sys
import threading
from datetime import timedelta

import pytest
import trio

from noroshi.actors.runtime.bridge import AsyncioThread, Worker
from noroshi.actors.runtime.clock import Clock
from noroshi.actors.runtime.health import Health
from noroshi.actors.runtime.log import _as_text
from noroshi.actors.runtime.supervisor import Fatal, Part, Unavailable, supervise
from tests.samples import NOW


@contextlib.asynccontextmanager
async def running(*parts):
    health, started = Health(), trio.Event()
    async with trio.open_nursery() as nursery:
        nursery.start_soon(supervise, parts, health, started.set)
        await started.wait()
        yield health
        nursery.cancel_scope.cancel()


def steady(name, events):
    async def run(ready):
        events.append(f"+{name}")
        ready()
        try:
            await trio.sleep_forever()
        finally:
            with trio.CancelScope(shield=True):
                await trio.sleep(len(events))
            events.append(f"-{name}")

    return Part(name, run)


async def test_parts_stop_in_the_reverse_of_their_starting_order(autojump_clock):
    events = []
    async with running(*(steady(name, events) for name in "abc")) as health:
        assert health.summary == "ok"
    assert events == ["+a", "+b", "+c", "-c", "-b", "-a"]


@pytest.mark.parametrize(("essential", "summary"), [(True, "down"), (False, "degraded")])
async def test_a_failing_part_restarts_with_back_off_and_alone(autojump_clock, essential, summary):
    events, starts = [], []

    async def failing(_ready):
        starts.append(trio.current_time())
        raise OSError("unplugged")

    async with running(Part("sign", failing, essential), steady("siren", events)) as health:
        await trio.sleep(40)
        assert events == ["+siren"]
        assert (health.summary, health.parts["sign"].last_error) == (summary, "unplugged")
    pauses = [round(after - before, 1) for before, after in zip(starts, starts[1:], strict=False)]  # noqa: RUF007
    assert pauses[:8] == [0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 10, 10]


class Device:
    def __init__(self):
        self.events = []

    @contextlib.contextmanager
    def open(self):
        self.events.append("open")
        try:
            yield threading.get_ident()
        finally:
            self.events.append("close")


def fail(_thing, error):
    raise error


async def test_a_worker_keeps_its_thing_on_its_own_thread_through_ordinary_errors():
    device = Device()
    worker = Worker("device", device.open)
    async with running(worker.part):
        with pytest.raises(KeyError):
            await worker.call(fail, KeyError())
        with pytest.raises(RuntimeError, match="SystemExit"):
            await worker.call(lambda _: sys.exit())
        owner, caller = await worker.call(lambda thing: (thing, threading.get_ident()))
        assert owner == caller != threading.get_ident()
    assert device.events == ["open", "close"]


async def until(condition):
    with trio.fail_after(20):
        while not condition():
            await trio.sleep(0.01)


async def test_a_fatal_error_closes_the_thing_and_opens_a_new_one():
    device = Device()
    worker = Worker("device", device.open, fatal=(OSError,))
    async with running(worker.part) as health:
        with pytest.raises(Unavailable, match="unplugged"):
            await worker.call(fail, OSError("unplugged"))
        await until(lambda: len(device.events) == 3)
        assert await worker.call(bool)
        assert (device.events, health.parts["device"].restarts) == (["open", "close", "open"], 1)


async def test_a_stuck_thread_is_replaced_and_the_third_ends_the_process():
    release, caught = threading.Event(), []
    worker = Worker("device", contextlib.nullcontext, stuck_after_s=0.2)
    with pytest.RaisesGroup(Fatal, flatten_subgroups=True):
        async with running(worker.part) as health:
            while True:
                await until(lambda: health.summary == "ok")
                with pytest.raises(Unavailable):
                    await worker.call(lambda _: release.wait())
                caught.append(health.parts["device"].last_error)
    release.set()
    assert caught[:2] == ["stuck for more than 0.2 s"] * 2


async def test_a_stuck_thread_that_keeps_its_lock_ends_the_process():
    lock, stay = threading.Lock(), threading.Event()

    def opened():
        if lock.locked():
            raise OSError("locked")
        return contextlib.nullcontext()

    def hang(_nothing):
        with lock:
            stay.wait(30)

    worker = Worker("store", opened, stuck_after_s=0.1)
    with pytest.RaisesGroup(Fatal, flatten_subgroups=True), trio.fail_after(20):
        async with trio.open_nursery() as nursery:
            nursery.start_soon(supervise, [worker.part], Health())
            with pytest.raises(Unavailable):
                await worker.call(hang)
    stay.set()


async def test_a_full_mailbox_refuses_and_a_cancelled_call_never_runs():
    begun, release, ran = threading.Event(), threading.Event(), []
    worker = Worker("device", contextlib.nullcontext, mailbox=2)
    async with running(worker.part):
        async with trio.open_nursery() as nursery:
            nursery.start_soon(worker.call, lambda _: (begun.set(), release.wait()))
            await trio.to_thread.run_sync(begun.wait)
            nursery.start_soon(worker.call, ran.append)
            await trio.testing.wait_all_tasks_blocked()
            with pytest.raises(Unavailable, match="2 calls waiting"):
                await worker.call(ran.append)
            nursery.cancel_scope.cancel()
        release.set()
        assert await worker.call(lambda _: ran) == []


async def test_calls_errors_and_cancellation_cross_the_bridge():
    bridge, events = AsyncioThread(), []

    async def in_trio():
        await trio.sleep(0)
        raise KeyError("from trio")

    async def long_wait():
        try:
            events.append("waiting")
            await asyncio.sleep(999)
        finally:
            await asyncio.sleep(0.01)
            events.append("cleaned up")

    async with running(bridge.part) as health:
        with pytest.raises(KeyError, match="from trio"):
            await bridge.in_asyncio(lambda: bridge.in_trio(in_trio))
        async with trio.open_nursery() as nursery:
            nursery.start_soon(bridge.in_asyncio, long_wait)
            await until(lambda: events)
            nursery.cancel_scope.cancel()
        assert (events, health.summary) == (["waiting", "cleaned up"], "ok")


def test_someone_elses_text_cannot_forge_a_log_line():
    event = {"event": "e", "timestamp": "t", "level": "info", "alert": "x\nt info \x1b[2J"}
    assert _as_text(None, "info", event) == r"t info    e alert='x\nt info \x1b[2J'"


class TestClock:
    YEAR = timedelta(days=365)

    def clock(self, error):
        """A clock whose system time is wrong by `error`. The true time is `self.true()`."""
        self.elapsed_s = 0
        return Clock(lambda: self.true() + error, lambda: self.elapsed_s)

    def true(self):
        return NOW + timedelta(seconds=self.elapsed_s)

    def broadcast(self, clock, seconds, error=timedelta()):
        for _ in range(seconds // 5):
            self.elapsed_s += 5
            clock.saw_broadcast(self.true() + error)

    def test_time_never_falls_behind_the_newest_verified_message(self):
        clock = self.clock(-50 * self.YEAR)
        clock.saw_verified(NOW)
        self.elapsed_s = 3600
        assert clock.now() == self.true()
        assert "system clock is wrong" in clock.doubt()

    def test_a_bad_tot_does_not_move_a_good_clock_ahead(self):
        clock = self.clock(timedelta())
        self.broadcast(clock, 3600, self.YEAR)
        assert clock.now() == self.true()
        assert "differs" in clock.doubt()

    def test_a_bad_tot_does_not_last(self):
        clock = self.clock(-self.YEAR)
        clock.saw_verified(NOW - timedelta(days=3))
        self.broadcast(clock, 10, self.YEAR)
        self.broadcast(clock, 5)
        assert clock.now() == self.true()

    def test_a_clock_that_is_ahead_yields_only_to_a_steady_tot(self):
        clock = self.clock(self.YEAR)
        self.broadcast(clock, 595)
        assert clock.now() == self.true() + self.YEAR
        self.broadcast(clock, 15)
        assert clock.now() == self.true()

    def test_an_old_recording_cannot_turn_the_time_back(self):
        clock = self.clock(timedelta())
        clock.saw_verified(NOW)
        self.broadcast(clock, 3600, -self.YEAR)
        assert clock.now() == self.true()

    def test_a_jump_is_believed_only_once_another_site_agrees_or_it_has_lasted(self):
        self.elapsed_s, errors = 0, [timedelta()]
        clock = Clock(lambda: self.true() + errors[-1], lambda: self.elapsed_s)
        clock.saw_another(self.true())
        errors.append(self.YEAR)
        clock.saw_another(self.true())
        assert clock.now() == self.true() and "jumped" in clock.doubt()
        clock.saw_another(self.true() + self.YEAR)
        assert clock.now() == self.true() + self.YEAR
        errors.append(timedelta())
        assert clock.now() == self.true() + self.YEAR
        self.elapsed_s += 600
        assert (clock.now(), clock.doubt()) == (self.true(), None)

    def test_a_date_is_future_only_if_both_clocks_deny_it(self):
        good, slow = self.clock(timedelta()), self.clock(-self.YEAR)
        assert not good.is_future(NOW + self.YEAR)
        for clock in (good, slow):
            self.broadcast(clock, 5)
        assert good.is_future(NOW + self.YEAR)
        assert not slow.is_future(NOW)
