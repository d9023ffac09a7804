"""A program: `ompython_client.py HOME SCRIPT` runs a script in a new OMPython session.

OMPython waits for omc's answer without a limit, and leaves its log and port files behind. In a process of its own, with
a temporary folder of its own, it can be ended and cleaned up like omc itself. It imports nothing of this package.
"""

import os
import re
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

CONNECTED = "connected"
_SECONDS_TO_CONNECT = 15


def _end_with(process: subprocess.Popen[bytes], session: Any) -> None:
    """Ends this program as omc ended, with its last output. No answer would ever come from an omc that crashed."""
    status = process.wait()
    with suppress(Exception):
        print(re.sub(r"(?m)^(Created ZeroMQ Server|Dumped server port).*\n?", "", session.get_log()), flush=True)
    if status < 0:
        os.kill(os.getpid(), -status)
    os._exit(status & 255)


def main(home: str, script: str) -> None:
    from OMPython import OMCSessionLocal

    session = OMCSessionLocal(omhome=home, timeout=_SECONDS_TO_CONNECT)
    Path(CONNECTED).touch()
    process = getattr(session, "_omc_process", None)
    if process is not None:
        threading.Thread(target=_end_with, args=(process, session), daemon=True).start()
    print(session.sendExpression(f'runScript("{script}")', parsed=False, raise_on_error=False), flush=True)
    session.sendExpression("quit()")


if __name__ == "__main__":
    main(*sys.argv[1:])
