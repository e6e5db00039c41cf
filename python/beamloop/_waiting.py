"""Long calls into C that Ctrl-C can still end."""
import threading
from typing import Callable, Generic, Optional, TypeVar

T = TypeVar("T")
POLL_MS = 50
_GRACE_S = 2


class Job(Generic[T]):
    """Runs on a thread of its own, because Python sees no signal while its main thread is in C."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stop: Optional[Callable[[], object]] = None
        self._stopped = False
        self._done = threading.Event()
        self._result: list[T] = []
        self._error: Optional[BaseException] = None

    def stop_with(self, stop: Optional[Callable[[], object]]) -> None:
        """The work says how it can be stopped, and takes that back before it frees anything."""
        with self._lock:
            self._stop = stop
            if stop and self._stopped:
                stop()

    def _work(self, work: Callable[[], T]) -> None:
        try:
            self._result.append(work())
        except BaseException as error:
            self._error = error
        self._done.set()

    def run(self, work: Callable[[], T]) -> T:
        try:
            threading.Thread(target=self._work, args=[work], daemon=True).start()
            while not self._done.wait(POLL_MS / 1000):
                pass
        except BaseException:
            with self._lock:
                self._stopped = True
                stop = self._stop
                if stop:
                    stop()
            if stop:
                self._done.wait(_GRACE_S)
            raise
        if self._error:
            raise self._error
        return self._result.pop()
