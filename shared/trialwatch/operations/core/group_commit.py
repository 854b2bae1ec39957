"""Group commit: requests that come while one like them is being stored share the next transaction."""

import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

Request = TypeVar("Request")
Answer = TypeVar("Answer")


class Groups:
    """Nobody waits for a group to fill: a request that comes alone is served at once, on its own thread."""

    def __init__(self) -> None:
        self._waiting: dict[Hashable, list[tuple[Any, Future[Any]]]] = {}
        self._being_served: set[Hashable] = set()
        self._changed = threading.Condition()

    def join(self, key: Hashable, request: Request, serve: Callable[[list[Request]], Sequence[Answer]]) -> Answer:
        """`serve` is called on one member's thread, and answers each in order. If it raises, it does so for all."""
        answer = Future[Answer]()
        with self._changed:
            self._waiting.setdefault(key, []).append((request, answer))
            self._changed.wait_for(lambda: answer.done() or key not in self._being_served)
            if answer.done():
                return answer.result()
            group = self._waiting.pop(key)
            self._being_served.add(key)
        try:
            results = list(zip(group, serve([it for it, _ in group]), strict=True))
        except BaseException as error:
            for _, theirs in group:
                theirs.set_exception(error)
        else:
            for (_, theirs), result in results:
                theirs.set_result(result)
        finally:
            with self._changed:
                self._being_served.remove(key)
                self._changed.notify_all()
        return answer.result()
