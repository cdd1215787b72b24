"""A stand-in for 42's server socket: a steady tumble on a circular orbit, in either of its text forms."""

import socket
import threading
import time
from contextlib import contextmanager, suppress
from datetime import datetime, timezone

import numpy as np
from scipy.spatial.transform import Rotation
from support import attitude

START_NS, STEP_NS = 1_798_761_598 * 10**9, 100_000_000  # two seconds before a new year
RATE_RAD_S, OFFSET_M = np.array([0.004, -0.002, 0.007]), np.array([30.0, -10.0, 20.0])
EARTH_GM, RADIUS_M = 3.986004e14, 6.9e6


def body_at(step):
    return Rotation.from_matrix(attitude(2)) * Rotation.from_rotvec(RATE_RAD_S * step * STEP_NS / 1e9)


def orbit_at(step, gm=EARTH_GM):
    speed = np.sqrt(gm / RADIUS_M)
    turned = Rotation.from_matrix(attitude(3)) * Rotation.from_rotvec([0, 0, speed / RADIUS_M * step * STEP_NS / 1e9])
    return turned.apply([RADIUS_M, 0, 0]), turned.apply([0, speed, 0])


def record(step, older=False, prefixes=("SC", "Orb"), gm=EARTH_GM):
    quaternion, (position, velocity) = body_at(step).as_quat(), orbit_at(step, gm)
    fields = {"SC[0].AC.ST[0].qn": [0, 0, 0, 1]} if older else {"SC[0].qn": quaternion, "SC[0].wn": RATE_RAD_S}
    fields |= {"SC[0].PosR": OFFSET_M, "SC[0].B[0].wn": RATE_RAD_S, "SC[0].B[0].qn": quaternion}
    fields |= {"SC[0].B[1].qn": [1, 0, 0, 0], "SC[1].B[0].qn": [0, 1, 0, 0]}
    fields |= {"Orb[0].PosN": position, "Orb[0].VelN": velocity}
    seconds, nanoseconds = divmod(START_NS + step * STEP_NS, 10**9)
    lines = [f"TIME {datetime.fromtimestamp(seconds, timezone.utc):%Y-%j-%H:%M:%S}.{nanoseconds:09}"]
    for name, numbers in fields.items():
        if name.startswith(prefixes):
            text = " ".join(f"{number:18.12e}" for number in numbers)
            lines.append(f"{name} = {text}" if older else f"{name} = [{text}]")
    return "\n".join([*lines, "[EOF]\n\n" if older else "[ENDMSG]\n"]).encode()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def serving(port, records, waits=True, pause_s=0.0):
    """Like 42 it takes one client, and after each record it waits for four bytes. Gives the list of those."""
    acknowledgements, stop = [], threading.Event()

    def serve():
        with listener, suppress(OSError):
            while not stop.is_set():
                with suppress(TimeoutError):
                    client = listener.accept()[0]
                    break
            else:
                return
            listener.close()
            with client:
                client.settimeout(60)
                for each in records:
                    client.sendall(each)
                    if waits:
                        acknowledgements.append(client.recv(4))
                    if stop.is_set():
                        return
                    time.sleep(pause_s)
                if not waits:
                    stop.wait()

    listener = socket.create_server(("127.0.0.1", port))
    listener.settimeout(0.1)
    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield acknowledgements
    finally:
        stop.set()
        thread.join()
