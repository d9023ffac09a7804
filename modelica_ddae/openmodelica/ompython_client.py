"""A program: `ompython_client.py HOME SCRIPT` runs a script in a new OMPython session.

OMPython waits for omc's answer without a limit, and leaves its log and port files behind. In a process of its own, with
a temporary folder of its own, it can be ended and cleaned up like omc itself. It imports nothing of this package.
"""

import sys
from pathlib import Path

CONNECTED = "connected"
_SECONDS_TO_CONNECT = 15


def main(home: str, script: str) -> None:
    import os
    import threading

    from OMPython import OMCSessionLocal

    session = OMCSessionLocal(omhome=home, timeout=_SECONDS_TO_CONNECT)
    Path(CONNECTED).touch()
    process = getattr(session, "_omc_process", None)
    if process is not None:  # no answer would ever come from an omc that has crashed
        threading.Thread(target=lambda: os._exit(process.wait() & 255), daemon=True).start()
    print(session.sendExpression(f'runScript("{script}")', parsed=False, raise_on_error=False), flush=True)
    del session


if __name__ == "__main__":
    main(*sys.argv[1:])
