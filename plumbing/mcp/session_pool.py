"""Decide which sessions the hub keeps: one for each owner, within a cap, until they are idle."""

import asyncio
import contextlib
import time
from collections.abc import Container, Iterator
from dataclasses import dataclass, field, replace

from plumbing.mcp.hub_client import SessionKey, ready_mark
from plumbing.mcp.sessions import Session
from plumbing.mcp.targets import Target

# A session that was just used is kept this long, since its owner's call may be on its way.
_RESERVED_S = 2
_WAIT_FOR_ROOM_S = 30
_STUCK_S = 60
# A failure to open is kept this long, for the call that waited for it to report.
_FAILURE_KEPT_S = 10
# Sessions over HTTP cost no process, but each holds sockets.
_MAX_SESSIONS = 500
_TICK_S = 0.2


class NoRoom(Exception):
    """Every stdio process that the operator allows is in use."""


@dataclass
class _Kept:
    session: Session
    users: int = 0
    used_at: float = field(default_factory=time.monotonic)

    @property
    def idle_s(self) -> float:
        return (
            0 if self.users or not self.session.opened.done() else time.monotonic() - self.used_at
        )


class SessionPool:
    def __init__(self, *, max_processes: int, idle_s: int) -> None:
        self._max_processes, self._idle_s = max_processes, idle_s
        self._kept: dict[SessionKey, _Kept] = {}
        # These are the sessions whose process may be running, closing ones included.
        self._processes: set[Session] = set()
        self._room = asyncio.Lock()

    @contextlib.contextmanager
    def use(self, key: SessionKey, target: Target, *, renewed: bool) -> Iterator[Session]:
        """Yield the owner's session, which is started if there is none.

        With `renewed`, a change of headers is a new token for the same account.
        """
        # A listing changes nothing, so it needs no session of its own and keeps none alive.
        borrowed = None if key.owner else self._any_open(key, target, renewed=renewed)
        kept = borrowed or self._find(key, target, renewed=renewed)
        kept.users += 1
        try:
            yield kept.session
        finally:
            kept.users -= 1
            if kept.session.is_retired and not kept.users:
                kept.session.close()
            if not borrowed:
                kept.used_at = time.monotonic()
            if key.owner and self._kept.get(key) is kept and kept.session.connection:
                ready_mark(key).touch()

    def discard(self, session: Session) -> None:
        """Give a session to nobody from now on, and close it when no call is using it."""
        for key, kept in list(self._kept.items()):
            if kept.session is session:
                del self._kept[key]
                ready_mark(key).unlink(missing_ok=True)
                session.is_retired = True
                if not kept.users:
                    session.close()

    async def tidy_forever(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            for kept in list(self._kept.values()):
                limit_s = self._idle_s if kept.session.connection else _FAILURE_KEPT_S
                if kept.idle_s > limit_s or _has_ended(kept):
                    self.discard(kept.session)
            if len(self._kept) > _MAX_SESSIONS:
                self._evict([kept.session for kept in self._kept.values()])

    def _any_open(self, key: SessionKey, target: Target, *, renewed: bool) -> _Kept | None:
        alike = (kept for k, kept in self._kept.items() if k.server == key.server and k.owner)
        usable = (kept for kept in alike if kept.session.connection)
        return next((k for k in usable if self._takes(k.session, target, renewed=renewed)), None)

    def _find(self, key: SessionKey, target: Target, *, renewed: bool) -> _Kept:
        spare = replace(key, owner="")
        is_usable = spare in self._kept and not self._kept[spare].session.has_failed
        if key not in self._kept and is_usable:
            # It has only ever listed tools, so it is as good as new.
            self._kept[key] = self._kept.pop(spare)
        kept = self._kept.get(key)
        if kept and (_has_ended(kept) or not self._takes(kept.session, target, renewed=renewed)):
            self.discard(kept.session)
        if key not in self._kept:
            self._kept[key] = _Kept(Session(target, self._make_room if target.command else None))
        return self._kept[key]

    @staticmethod
    def _takes(session: Session, target: Target, *, renewed: bool) -> bool:
        """Say whether a session can serve this target, and give it the new token if so."""
        if renewed and session.connection:
            session.target = replace(session.target, headers=target.headers)
            session.connection.use_headers(target.headers)
        return session.target == target

    async def _make_room(self, session: Session) -> None:
        """Wait until another process may start, and close one that is not needed if need be."""
        no_room = NoRoom(f"All {self._max_processes} stdio processes are in use.")
        if session in self._spares() and (self._is_full or self._room.locked()):
            raise no_room
        try:
            async with asyncio.timeout(_WAIT_FOR_ROOM_S), self._room:
                while self._is_full:
                    if not any(running.is_closing for running in self._processes):
                        self._evict(self._processes)
                    await asyncio.sleep(_TICK_S / 4)
                self._processes.add(session)
                session.task.add_done_callback(lambda _: self._processes.discard(session))
        except TimeoutError:
            raise no_room from None

    @property
    def _is_full(self) -> bool:
        return len(self._processes) >= self._max_processes

    def _spares(self) -> list[Session]:
        """Return the sessions without an owner. They only list tools, so any call comes first."""
        return [kept.session for key, kept in self._kept.items() if not key.owner]

    def _evict(self, candidates: Container[Session]) -> None:
        spares = [session for session in self._spares() if session in candidates]
        kept = (each for each in self._kept.values() if each.session in candidates)
        if spares:
            self.discard(spares[0])
            spares[0].close()
        elif idle := [each for each in kept if each.idle_s > _RESERVED_S]:
            self.discard(max(idle, key=lambda each: each.idle_s).session)


def _has_ended(kept: _Kept) -> bool:
    """Say whether a session that did open has been lost, or has long stopped answering."""
    session = kept.session
    if not session.opened.done() or session.opened.exception():
        return False
    silent_s = time.monotonic() - (session.silent_since or time.monotonic())
    return session.connection is None or (silent_s > _STUCK_S and not kept.users)
