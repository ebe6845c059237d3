"""The one place where trio, pykka's threads and asyncio meet.

trio owns the process. Whatever blocks lives in a `Worker`, which is a pykka actor. aiohttp lives
on the `AsyncioThread`, so that a slow page cannot stall an alert.
"""

import asyncio
import concurrent.futures
import contextlib
import contextvars
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import AbstractContextManager
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import pykka
import trio

from noroshi.actors.runtime.supervisor import Fatal, Part, Ready, Unavailable

T = TypeVar("T")
R = TypeVar("R")
P = ParamSpec("P")

WAIT_FOR_PART_S = 2.0
STOP_WAIT_S = 3.0
# A stuck thread cannot be killed and may hold its device. After this many, the process exits.
MAX_STUCK_THREADS = 3


def _when_done(future: "concurrent.futures.Future[Any] | asyncio.Future[Any]") -> trio.Event:
    """An event that another thread's future sets."""
    done, token = trio.Event(), trio.lowlevel.current_trio_token()

    def tell_trio(_future: object) -> None:
        with contextlib.suppress(trio.RunFinishedError):
            token.run_sync_soon(done.set)

    future.add_done_callback(tell_trio)
    return done


def _settle(future: "concurrent.futures.Future[T]", work: Callable[[], T]) -> None:
    """Put the outcome of `work` in `future`, unless the watchdog has already given up on it."""
    with contextlib.suppress(concurrent.futures.InvalidStateError):
        try:
            result = work()
        except BaseException as error:  # noqa: BLE001
            # pykka answers a SystemExit by stopping every actor in the process.
            ordinary = isinstance(error, Exception)
            future.set_exception(error if ordinary else RuntimeError(f"{error!r} in an actor"))
        else:
            future.set_result(result)


class _Actor(pykka.ThreadingActor):
    """Runs each message, which is a function that reports its own outcome."""

    use_daemon_thread = True

    def on_receive(self, message: Callable[[], None]) -> None:
        message()


class Worker(Generic[T]):
    """A pykka actor that owns one blocking thing, such as a database connection or a device.

    The thing is opened, used and closed on the actor's thread. An error of a `fatal` kind, or a
    call that takes longer than `stuck_after_s`, fails the part, and the supervisor opens a new one.
    """

    def __init__(
        self,
        name: str,
        opener: Callable[[], AbstractContextManager[T]],
        *,
        fatal: tuple[type[Exception], ...] = (),
        stuck_after_s: float = 30,
        mailbox: int = 4096,
        essential: bool = True,
    ) -> None:
        self.part = Part(name, self._run, essential)
        self._opener, self._fatal = opener, fatal
        self._stuck_after_s, self._mailbox = stuck_after_s, mailbox
        self._life: _Life[T] | None = None
        self._opened = trio.Event()
        self._stuck_threads = 0
        self._left_behind: _Life[T] | None = None

    @property
    def running(self) -> bool:
        return self._life is not None and self._life.error is None

    async def call(
        self, work: Callable[Concatenate[T, P], R], /, *args: P.args, **kwargs: P.kwargs
    ) -> R:
        """Run `work(thing, ...)` on the actor's thread, unless cancelled before its turn."""
        with trio.move_on_after(WAIT_FOR_PART_S):
            await self._opened.wait()
        life = self._life
        if life is None:
            raise Unavailable(f"{self.part.name} is not running")
        if len(life.pending) >= self._mailbox:
            raise Unavailable(f"{self.part.name} has {self._mailbox} calls waiting")
        try:
            return await life.ask(lambda: work(life.thing, *args, **kwargs))
        except self._fatal as error:
            life.fail(error)
            raise Unavailable(f"{self.part.name} failed: {first_line(error)}") from error

    async def _run(self, ready: Ready) -> None:
        life, stack = _Life[T](self.part.name), contextlib.ExitStack()
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._watch, life)
                life.thing = await life.ask(lambda: stack.enter_context(self._opener()))
                self._life = life
                self._opened.set()
                ready()
        except Exception:
            # A thread that was left behind may hold what the new one needs, such as a lock.
            since = self._left_behind and self._left_behind.busy_since
            too_long = since and time.monotonic() - since > MAX_STUCK_THREADS * self._stuck_after_s
            if too_long and self.part.essential and self._life is None:
                raise Fatal(
                    f"{self.part.name} cannot start while its old thread is stuck"
                ) from None
            raise
        finally:
            self._life = None
            if self._opened.is_set():
                self._opened = trio.Event()
            await life.end(stack.close)

    async def _watch(self, life: "_Life[T]") -> None:
        while not life.error:
            with trio.move_on_after(self._stuck_after_s / 4):
                await life.failed.wait()
            since = life.busy_since
            if since is not None and time.monotonic() - since > self._stuck_after_s:
                self._stuck_threads += 1
                if self._stuck_threads >= MAX_STUCK_THREADS:
                    raise Fatal(f"{self.part.name} has been stuck {MAX_STUCK_THREADS} times")
                life.stuck, self._left_behind = True, life
                life.fail(Unavailable(f"stuck for more than {self._stuck_after_s:g} s"))
        raise Unavailable(first_line(life.error)) from life.error


class _Life(Generic[T]):
    """One actor, from its start to its end."""

    thing: T

    def __init__(self, name: str) -> None:
        self.pending: set[concurrent.futures.Future[Any]] = set()
        self.busy_since: float | None = None
        self.stuck = False
        self.error: Exception | None = None
        self.failed = trio.Event()
        self._name = name
        self._actor = _Actor.start()

    def fail(self, error: Exception) -> None:
        self.error = self.error or error
        self.failed.set()

    async def ask(self, work: Callable[[], R]) -> R:
        future: concurrent.futures.Future[R] = concurrent.futures.Future()
        context = contextvars.copy_context()

        def job() -> None:
            if not future.done():
                self.busy_since = time.monotonic()
                _settle(future, lambda: context.run(work))
                self.busy_since = None

        done = _when_done(future)
        self.pending.add(future)
        try:
            self._actor.tell(job)
            await done.wait()
        finally:
            self.pending.discard(future)
            future.cancel()
        return future.result()

    async def end(self, close: Callable[[], None]) -> None:
        for future in self.pending:
            with contextlib.suppress(concurrent.futures.InvalidStateError):
                future.set_exception(Unavailable(f"{self._name} stopped"))
        closed: concurrent.futures.Future[None] = concurrent.futures.Future()
        done = _when_done(closed)
        # A stuck thread is left behind with these in its mailbox, in case it ever comes back.
        self._actor.tell(lambda: _settle(closed, close))
        self._actor.stop(block=False)
        with trio.move_on_after(0 if self.stuck else STOP_WAIT_S, shield=True):
            await done.wait()


def first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0] or type(error).__name__


class AsyncioThread:
    def __init__(self) -> None:
        self.part = Part("asyncio", self._run)
        self._loop: asyncio.AbstractEventLoop | None = None

    async def _run(self, ready: Ready) -> None:
        loop = asyncio.new_event_loop()
        ended: concurrent.futures.Future[None] = concurrent.futures.Future()
        done = _when_done(ended)

        def serve() -> None:
            with asyncio.Runner(loop_factory=lambda: loop):  # on leaving, it ends what is left
                loop.run_forever()

        threading.Thread(target=_settle, args=(ended, serve), name="asyncio", daemon=True).start()
        self._token = trio.lowlevel.current_trio_token()
        try:
            async with trio.open_nursery() as self._nursery:
                self._loop = loop
                ready()
                await done.wait()
                ended.result()
        finally:
            self._loop = None
            with contextlib.suppress(RuntimeError):  # it has closed already
                loop.call_soon_threadsafe(loop.stop)
            with trio.move_on_after(STOP_WAIT_S, shield=True):
                await done.wait()

    async def in_asyncio(self, work: Callable[[], Coroutine[Any, Any, R]]) -> R:
        """From trio: run `work` there. A cancellation is passed on, and its clean-up awaited."""
        loop = self._loop
        if loop is None:
            raise Unavailable("the asyncio thread is not running")
        outcome: concurrent.futures.Future[R] = concurrent.futures.Future()
        done, tasks = _when_done(outcome), []

        def start() -> None:
            tasks.append(task := loop.create_task(work()))
            task.add_done_callback(lambda _: _settle(outcome, task.result))

        loop.call_soon_threadsafe(start)
        try:
            await done.wait()
        except trio.Cancelled:
            loop.call_soon_threadsafe(lambda: tasks[0].cancel())
            with trio.move_on_after(STOP_WAIT_S, shield=True):
                await done.wait()
            raise
        return outcome.result()

    async def in_trio(
        self, work: Callable[P, Awaitable[R]], /, *args: P.args, **kwargs: P.kwargs
    ) -> R:
        """From asyncio: run `work` in trio. It runs to its end even if the caller goes away."""
        outcome: concurrent.futures.Future[R] = concurrent.futures.Future()
        outcome.set_running_or_notify_cancel()

        async def job() -> None:
            try:
                outcome.set_result(await work(*args, **kwargs))
            except Exception as error:  # noqa: BLE001  (it is the caller's, not the nursery's)
                outcome.set_exception(error)
            finally:
                if not outcome.done():
                    outcome.set_exception(Unavailable("the site is stopping"))

        def start() -> None:
            if self._loop is None:
                outcome.set_exception(Unavailable("the site is stopping"))
            else:
                self._nursery.start_soon(job)

        self._token.run_sync_soon(start)
        return await asyncio.wrap_future(outcome)
