"""A spacecraft with dynamics and a controller of its own, that knows the tracker only by a topic and UDP packets.

    startracker run --source sim --flight topic:truth --udp 127.0.0.1:5010 --set link_rate_hz=100
    python examples/closed_loop.py --port 5010

It stops a tumble and turns onto Orion. It imports nothing of the tracker's, so it is a pattern for any emulator.
"""

import argparse
import select
import socket
import struct
import time
from contextlib import suppress

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation

INERTIA = np.array([0.9, 0.8, 0.6])  # kg m², about the principal axes
TARGET = Rotation.from_euler("ZYZ", [83, 92, 240], degrees=True)
START, TUMBLE_RAD_S = TARGET * Rotation.from_rotvec([0.5, -0.6, 0.3]), np.radians([6.0, 9.0, -8.0])
STEP_S, SETTLED_S = 0.02, 3.0
POINTING_GAIN, RATE_GAIN, FASTEST_RAD_S = 1.0, 3.0, np.radians(15)  # both gains in 1/s
OLDEST_S = 0.1  # the controller does not steer by an older attitude
HOLD_S = 0.5  # and the simulation waits this long for a newer one, so that a busy computer only slows it down
PACKET = struct.Struct("<16xHBBHBxII4d3d6d")  # see config/startracker_packet.h


class Link:
    """The latest valid packet."""

    def __init__(self, port):
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", port))
        self.time_s, self.attitude, self.rate = None, None, None

    def is_fresh(self, now_s):
        return self.time_s is not None and 0 <= now_s - self.time_s + 1e-3 <= OLDEST_S

    def wait(self, now_s):
        """Before the first attitude it takes a step's time."""
        deadline = time.monotonic() + (STEP_S if self.time_s is None else HOLD_S)
        while select.select([self._socket], [], [], 0 if self.is_fresh(now_s) else max(0, deadline - time.monotonic()))[
            0
        ]:
            _, _, valid, _, rate_valid, seconds, nanoseconds, *numbers = PACKET.unpack(self._socket.recv(999))
            if valid and rate_valid and seconds + nanoseconds / 1e9 <= now_s + 1e-3:
                self.time_s = seconds + nanoseconds / 1e9
                self.attitude, self.rate = Rotation.from_quat(numbers[:4]), np.array(numbers[4:7])


def torque(attitude, rate):
    wish = POINTING_GAIN * (attitude.inv() * TARGET).as_rotvec()
    wish *= FASTEST_RAD_S / max(np.linalg.norm(wish), FASTEST_RAD_S)
    return INERTIA * RATE_GAIN * (wish - rate)


def step(attitude, rate, applied):
    """Euler's equations, by the midpoint rule."""

    def change(rate):
        return (applied - np.cross(rate, INERTIA * rate)) / INERTIA

    middle = rate + change(rate) * STEP_S / 2
    return attitude * Rotation.from_rotvec(middle * STEP_S), rate + change(middle) * STEP_S


def truth_message(time_s, attitude, rate):
    message = Odometry()
    stamp, turned, turning = message.header.stamp, message.pose.pose.orientation, message.twist.twist.angular
    message.header.frame_id, (stamp.sec, stamp.nanosec) = "icrf", divmod(round(time_s * 1e9), 10**9)
    turned.x, turned.y, turned.z, turned.w = attitude.as_quat().tolist()
    turning.x, turning.y, turning.z = rate.tolist()
    return message


def fly(publisher, link, options):
    """The true pointing error at each step, in arcseconds."""
    attitude, rate, errors, started = START, TUMBLE_RAD_S, [], time.monotonic()
    for count in range(round(options.duration / STEP_S)):
        time_s = 1 + count * STEP_S
        publisher.publish(truth_message(time_s, attitude, rate))
        time.sleep(max(0, started + count * STEP_S / options.speed - time.monotonic()))
        link.wait(time_s)
        applied = np.zeros(3)
        if link.is_fresh(time_s):
            applied = torque(link.attitude.inv() if options.conjugate else link.attitude, link.rate)
        attitude, rate = step(attitude, rate, applied)
        errors.append(3600 * np.degrees((attitude.inv() * TARGET).magnitude()))
        if count % round(2 / STEP_S) == 0:
            print(f"{time_s:5.1f} s {np.degrees(np.linalg.norm(rate)):7.3f} °/s {errors[-1]:10.1f}″ off", flush=True)
    return np.array(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--topic", default="truth")
    parser.add_argument("--port", type=int, default=5010)
    parser.add_argument("--duration", type=float, default=20.0, help="Seconds of simulation time")
    parser.add_argument("--speed", type=float, default=1.0, help="At most so many times real time")
    parser.add_argument("--conjugate", action="store_true", help="Make the usual mistake")
    options = parser.parse_args()
    rclpy.init()
    publisher = rclpy.create_node("spacecraft").create_publisher(Odometry, options.topic, 1000)
    while not publisher.get_subscription_count():
        time.sleep(0.1)
    time.sleep(0.5)  # the subscriber must find us too
    errors = fly(publisher, Link(options.port), options)[-round(SETTLED_S / STEP_S) :]
    print(f"rms of the last {SETTLED_S:g} s: {np.sqrt(np.mean(errors**2)):.1f} arcsec")


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
