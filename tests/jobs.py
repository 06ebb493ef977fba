"""Jobs for worker processes, which must be able to import them."""

import multiprocessing
import os
import time


def misbehave(path):
    if path.name == "always dies" or (path.name == "dies once" and not path.exists()):
        path.touch()
        os._exit(1)
    if path.name == "fails":
        raise ZeroDivisionError("a fault of ours")
    return multiprocessing.get_start_method(), os.getpid()


def linger(path):
    path.with_name(f"{os.getpid()}.pid").touch()
    time.sleep(60)
